package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"
	_ "time/tzdata" // --time-zone must work in an image with no zone files

	"github.com/spf13/cobra"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/loginlog"
	"github.com/sqlthrottle/go/internal/safetext"
)

var errReplayInterrupted = errors.New("interrupted")

// inputFlags say how to read the logs that a command is given.
type inputFlags struct {
	opts         loginlog.Options
	zone         string
	skipBadLines bool
}

// register adds the flags, and makes the command's arguments its logs.
func (f *inputFlags) register(cmd *cobra.Command) {
	cmd.Args = func(cmd *cobra.Command, paths []string) error {
		if len(paths) == 0 {
			return fmt.Errorf(`%s needs a FILE, or "-" for standard input`, cmd.Name())
		}
		return f.opts.Check()
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&f.opts.Fields, "field", nil, "`NAME=PATH` reads time, username, ip, outcome or password from a column, or a path such as client.ip")
	flags.StringArrayVar(&f.opts.Success, "success", nil, "`value` of the outcome that is a success; repeat for more")
	flags.StringArrayVar(&f.opts.Failure, "failure", nil, "`value` of the outcome that is a failure; with --success too, other rows are passed over")
	flags.BoolVar(&f.opts.AllFailures, "all-failures", false, "the log has no outcome: every row is a failure")
	flags.StringArrayVar(&f.opts.Only, "only", nil, "`PATH=VALUE` keeps only the rows that have this value")
	flags.StringArrayVar(&f.opts.Patterns, "pattern", nil, "`regexp` that reads lines of text by named groups, such as (?P<ip>\\S+)")
	flags.StringSliceVar(&f.opts.Proxies, "trust-proxy", nil, "`CIDR` of a proxy, where the log has lists of addresses (default: the private ones)")
	addChoiceFlag(cmd, &f.opts.DateOrder, "date-order", "`order` of a date like 01/02/2024, if the log does not settle it", "dmy", "mdy", "ymd")
	flags.IntVar(&f.opts.Year, "year", 0, "`year` of the first attempt, if the log gives none (default: the latest that fits)")
	flags.StringVar(&f.zone, "time-zone", "", "`zone` of times that give none, such as Europe/Paris (default UTC)")
	flags.StringVar(&f.opts.Encoding, "encoding", "", "code `page` of a file that is not Unicode, such as windows-1252")
	flags.BoolVar(&f.skipBadLines, "skip-bad-lines", false, "report unreadable lines and go on, instead of stopping at the first")
	for _, name := range []string{"field", "success", "failure", "only", "pattern", "trust-proxy", "year"} {
		completeWords(cmd, name)
	}
	completeWords(cmd, "time-zone", "UTC", "Local")
	completeWords(cmd, "encoding", "windows-1252", "windows-1251", "gbk", "shift_jis", "euc-kr")
}

// read reads the logs as one, and prints its notes. The caller closes it.
func (f *inputFlags) read(cmd *cobra.Command, paths []string) (*loginlog.Log, error) {
	opts := f.opts
	if f.zone != "" {
		var err error
		if opts.Zone, err = time.LoadLocation(f.zone); err != nil {
			return nil, usageErrorf("unknown --time-zone %q: use a name like Europe/Paris, UTC or Local", f.zone)
		}
	}
	sources, size, err := inputSources(cmd, paths)
	if err != nil {
		return nil, err
	}
	progress := newReplayProgress(cmd.ErrOrStderr(), "Reading", size, true)
	opts.Progress = progress
	if f.skipBadLines {
		opts.OnBadLine = func(bad *loginlog.LineError) {
			progress.clear()
			warn(cmd, bad.File+": skipped "+bad.Error())
		}
	}

	log, err := loginlog.ReadAll(cmd.Context(), sources, opts)
	progress.clear()
	switch {
	case cmd.Context().Err() != nil && err != nil:
		return nil, errReplayInterrupted
	case errors.As(err, new(*loginlog.LineError)):
		err = fmt.Errorf("%w (--skip-bad-lines goes on without such lines)", err)
		fallthrough
	case err != nil: // it may name a field that has a line end in it
		return nil, errors.New(safetext.Terminal(err.Error()))
	}
	for _, note := range log.Notes {
		if len(sources) == 1 {
			note = sources[0].Name + ": " + note
		}
		warn(cmd, note)
	}
	return log, nil
}

// inputSources finds a wrong path before any file is read. The size of all the
// files is -1 if it is not known.
func inputSources(cmd *cobra.Command, paths []string) (sources []loginlog.Source, size int64, _ error) {
	var seen []os.FileInfo
	for i, path := range paths {
		source := loginlog.Source{Name: path, Open: func() (io.ReadCloser, error) { return os.Open(path) }}
		if path == "-" {
			source = loginlog.Source{Name: "standard input", Open: func() (io.ReadCloser, error) { return io.NopCloser(cmd.InOrStdin()), nil }}
		} else if info, err := os.Stat(path); err != nil {
			return nil, 0, err
		} else if info.IsDir() {
			return nil, 0, usageErrorf("%s is a directory: name the files in it, such as %s", path, filepath.Join(path, "*"))
		}
		info := statInput(cmd, path)
		if slices.Contains(paths[:i], path) || slices.ContainsFunc(seen, func(other os.FileInfo) bool { return os.SameFile(info, other) }) {
			return nil, 0, usageErrorf("%s is given twice, which would count its attempts twice", source.Name)
		}
		if info == nil {
			size, source.Open = -1, interruptible(cmd.Context(), source.Open)
		} else if seen, source.Modified = append(seen, info), info.ModTime(); size >= 0 {
			size += info.Size()
		}
		sources = append(sources, source)
	}
	return sources, cmp.Or(size, -1), nil
}

// interruptible puts a stream behind an io.Pipe, since a read of a silent
// terminal or pipe cannot be interrupted.
func interruptible(ctx context.Context, open func() (io.ReadCloser, error)) func() (io.ReadCloser, error) {
	return func() (io.ReadCloser, error) {
		r, w := io.Pipe()
		stop := context.AfterFunc(ctx, func() { w.CloseWithError(context.Canceled) })
		go func() {
			defer stop()
			in, err := open()
			if err == nil {
				defer in.Close()
				_, err = io.Copy(w, in)
			}
			w.CloseWithError(err)
		}()
		return r, nil
	}
}

// inputTitle names the logs in a report.
func inputTitle(paths []string) string {
	title := filepath.Base(paths[0])
	if paths[0] == "-" {
		title = "standard input"
	}
	if len(paths) > 1 {
		title += fmt.Sprintf(" and %d more", len(paths)-1)
	}
	return title
}

// statInput returns nil unless path, or standard input for "-", is a regular file.
func statInput(cmd *cobra.Command, path string) os.FileInfo {
	info, err := os.Stat(path)
	if path == "-" {
		file, ok := cmd.InOrStdin().(*os.File)
		if !ok {
			return nil
		}
		info, err = file.Stat()
	}
	if err != nil || !info.Mode().IsRegular() {
		return nil
	}
	return info
}

// warn prints a note about the input.
func warn(cmd *cobra.Command, text string) {
	fmt.Fprintln(cmd.ErrOrStderr(), safetext.Terminal("sqlthrottle: "+text))
}
