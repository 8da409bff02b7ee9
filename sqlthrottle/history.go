package sqlthrottle

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

const (
	defaultPageSize = 100
	maxPageSize     = 1000
)

// categories has the entries that each filter picks.
var categories = map[RecordFilter][]store.Category{
	"":               {store.SignIns, store.RiskySignIns, store.Attempts, store.Acts, store.Notices},
	OnlySignIns:      {store.SignIns, store.RiskySignIns},
	OnlyRisky:        {store.RiskySignIns},
	OnlyUnsuccessful: {store.Attempts},
	OnlyActs:         {store.Acts},
	OnlyNotices:      {store.Notices},
}

// History returns a page of the records that [Config.History] keeps. Other
// replicas' records can be a few seconds behind.
//
// History, Summary and Clients are for people. They run one at a time, so that
// they take no more than one connection from logins.
func (t *Throttle) History(ctx context.Context, q HistoryQuery) (HistoryPage, error) {
	before, limit, err := q.page()
	if err != nil {
		return HistoryPage{}, err
	}
	p := t.plan.Load()
	asked := p.newRequest(p.browsers, q.Username, q.Account, q.Addr)
	filters, err := q.filters(asked, t.gate.Now())
	if err != nil {
		return HistoryPage{}, err
	}
	done, err := t.watch.beginQuestion(ctx)
	if err != nil {
		return HistoryPage{}, err
	}
	defer done()

	if q.Only == OnlyRisky {
		if filters, err = t.withSuspectSignIns(ctx, filters); err != nil {
			return HistoryPage{}, err
		}
	}
	entries, err := t.watch.db.Entries(ctx, filters, before, int64(limit)+1)
	if err != nil {
		return HistoryPage{}, wrap(err)
	}
	var page HistoryPage
	if len(entries) > limit {
		entries = entries[:limit]
		page.Next = fmt.Sprintf(pageFormat, entries[limit-1].At, entries[limit-1].ID)
	}

	if err := t.addHindsight(ctx, entries); err != nil {
		return HistoryPage{}, err
	}
	if q.Only == OnlyRisky {
		entries = slices.DeleteFunc(entries, func(e store.Entry) bool { return e.Risks == "" })
	}
	whos := make([]*store.Who, len(entries))
	for i := range entries {
		whos[i] = &entries[i].Who
	}
	if err := t.findNames(ctx, whos, &asked.Client); err != nil {
		return HistoryPage{}, err
	}
	for i := range entries {
		page.Records = append(page.Records, recordOf(&entries[i]))
	}
	return page, nil
}

// beginQuestion waits for the turn to read the history, and writes this replica's part of it first.
func (w *watch) beginQuestion(ctx context.Context) (done func(), _ error) {
	if err := w.requireTables(ctx); err != nil {
		return nil, err
	}
	done, err := lock(ctx, w.asking)
	if err != nil {
		return nil, err
	}
	// After a fault, what is stored can be read all the same. A caller who hangs up is no fault.
	_ = w.noteResult(ctx, w.write(context.WithoutCancel(ctx), true))
	return done, nil
}

// pageFormat spells the place of a page's last entry.
const pageFormat = "%x.%x"

// page returns where the query's page starts, and its size.
func (q *HistoryQuery) page() (before store.Place, limit int, _ error) {
	if q.Limit < 0 || q.Limit > maxPageSize {
		return before, 0, fieldError("Limit", "must be from 0 to %d", maxPageSize)
	}
	limit = cmp.Or(q.Limit, defaultPageSize)
	if q.Page == "" {
		return store.Place{At: math.MaxInt64}, limit, nil
	}
	_, _ = fmt.Sscanf(q.Page, pageFormat, &before.At, &before.ID) // the next line finds any fault
	if fmt.Sprintf(pageFormat, before.At, before.ID) != q.Page {
		return before, 0, fieldError("Page", "%.64q is not the Next of an earlier page", q.Page)
	}
	return before, limit, nil
}

// filters returns the query in the store's terms. asked has the keys of its name, account and address.
func (q *HistoryQuery) filters(asked *request, now int64) ([]store.Filter, error) {
	keys := asked.HistoryKeys()
	f := store.Filter{
		Realm:      asked.Keyring.Realm(),
		Categories: categories[q.Only],
		NameKey:    keys.NameKey,
		AccountKey: keys.AccountKey,
		Until:      math.MaxInt64,
		Now:        now,
	}
	if keys.AddressKey != 0 {
		f.AddressKeys = []int64{keys.AddressKey}
	}
	if !q.Since.IsZero() {
		f.Since = q.Since.UnixMicro()
	}
	if !q.Until.IsZero() {
		f.Until = q.Until.UnixMicro()
	}
	digest := ledger.ParseDigestLabel(q.Key)
	switch {
	case f.Categories == nil:
		return nil, fieldError("Only", "%.64q is not sign-ins, risky, unsuccessful, acts or notices", q.Only)
	case q.Username != "" && f.NameKey == 0:
		return nil, fieldError("Username", "%.64q is blank, and so names nobody", q.Username)
	case f.Until <= f.Since:
		return nil, fieldError("Until", "must be after Since")
	case q.Key == "":
		return []store.Filter{f}, nil
	case digest == 0:
		return nil, fieldError("Key", "%.64q is not \"#\" and 16 hexadecimal digits", q.Key)
	case f.HasKey():
		return nil, fieldError("Key", "cannot be given with a Username, an Account or an Addr")
	}

	// A digest does not say what it is of.
	all := []store.Filter{f, f, f}
	all[0].NameKey = digest
	all[1].AccountKey = digest
	all[2].AddressKeys = []int64{digest}
	return all, nil
}

// findNames fills in the names that entries were stored without: from the
// account's sign-ins, from login_log while that has them, or from what was asked
// for. Any other name is given as its digest.
func (t *Throttle) findNames(ctx context.Context, whos []*store.Who, asked *ledger.Client) error {
	var nameKeys, accountKeys []int64
	for _, who := range whos {
		if who.Username == "" && who.NameKey != 0 {
			nameKeys = append(nameKeys, who.NameKey)
		}
		if (who.Username == "" || who.Account == "") && who.AccountKey != 0 {
			accountKeys = append(accountKeys, who.AccountKey)
		}
	}
	now := t.gate.Now()
	names, err := t.watch.db.Names(ctx, distinct(nameKeys), false, now)
	if err != nil {
		return wrap(err)
	}
	accounts, err := t.watch.db.Names(ctx, distinct(accountKeys), true, now)
	if err != nil {
		return wrap(err)
	}

	askedKeys := asked.HistoryKeys()
	for _, who := range whos {
		name := names[who.NameKey]
		account := accounts[who.AccountKey]
		if who.NameKey != 0 {
			who.Username = cmp.Or(who.Username, name.Stored, name.Logged, account.Logged)
			who.Username = readableName(who.Username, who.NameKey, askedKeys.NameKey, asked.Username)
		}
		if who.AccountKey != 0 {
			who.Account = cmp.Or(who.Account, account.Stored)
			who.Account = readableName(who.Account, who.AccountKey, askedKeys.AccountKey, asked.Account.AppKey())
		}
	}
	return nil
}

// readableName returns the text that was found for a key. If that is none or only
// a digest, it returns the text that was asked for, or else the key's digest.
func readableName(found string, key, askedKey int64, asked string) string {
	switch {
	case found != "" && ledger.ParseDigestLabel(found) == 0:
		return found
	case key == askedKey:
		return store.Readable(asked)
	}
	return ledger.DigestLabel(key)
}

func distinct(keys []int64) []int64 {
	slices.Sort(keys)
	return slices.Compact(keys)
}

func recordOf(e *store.Entry) Record {
	record := Record{
		Kind:     EventKind(e.Kind),
		Time:     timeOf(e.At),
		Last:     timeOf(e.Last),
		Count:    int(e.Attempts),
		Username: e.Username,
		Account:  e.Account,
		Address:  e.Address,
		Action:   e.Action,
		Verdict:  Verdict(e.Verdict),
		Rule:     e.Rule,
		Reported: e.Outcome != "" && Verdict(e.Verdict) != Allow,
		Outcome:  Outcome(e.Outcome),
		Trust:    Trust(e.Trust),
		Device:   e.Device,
		Operator: e.Actor,
		Reason:   e.Reason,
		Detail:   e.Detail,
	}
	for risk := range strings.FieldsFuncSeq(e.Risks, func(r rune) bool { return r == ',' }) {
		record.Risks = append(record.Risks, Risk(risk))
	}
	return record
}
