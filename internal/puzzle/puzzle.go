// Package puzzle is the proof of work itself, without the signing and pricing
// around it. The browser script implements the same search.
//
// A challenge is "1.COUNT.TARGET.PAYLOAD". With seed = SHA-256(challenge), part
// i is solved by a nonce for which the first 32 bits of
// SHA-256(seed, i, nonce) are below TARGET; all numbers are 32-bit big-endian.
// A solution is the challenge, a dot, and the nonces in unpadded base64url.
package puzzle

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
)

const (
	// parts is high because the spread of the solving time falls with its
	// square root: 128 parts keep it within 9% of the price.
	parts     = 128
	maxLength = 2048
)

var encoding = base64.RawURLEncoding.Strict()

// ErrMalformed is returned for text that is not a challenge or a solution.
var ErrMalformed = errors.New("not a proof-of-work challenge")

// A Puzzle is a parsed challenge.
type Puzzle struct {
	Count   int
	Target  uint32
	Payload []byte // the issuer's
}

// New returns a puzzle that takes the given number of hashes on average.
func New(hashes float64) Puzzle {
	target := math.Round(parts * (1 << 32) / max(hashes, 1))
	// Below 64, a part might have no solution among the 2^32 nonces.
	return Puzzle{Count: parts, Target: uint32(min(max(target, 64), math.MaxUint32))}
}

// Parse reads a challenge. It accepts only the spelling that String gives.
func Parse(challenge string) (Puzzle, error) {
	if len(challenge) > maxLength {
		return Puzzle{}, ErrMalformed
	}
	fields := strings.Split(challenge, ".")
	if len(fields) != 4 {
		return Puzzle{}, ErrMalformed
	}
	count, err1 := strconv.ParseUint(fields[1], 10, 8)
	target, err2 := strconv.ParseUint(fields[2], 10, 32)
	payload, err3 := encoding.DecodeString(fields[3])
	p := Puzzle{Count: int(count), Target: uint32(target), Payload: payload}
	if errors.Join(err1, err2, err3) != nil || count == 0 || target == 0 || p.String() != challenge {
		return Puzzle{}, ErrMalformed
	}
	return p, nil
}

// ParseSolution splits a solution into its puzzle and nonces, and checks no work.
func ParseSolution(solution string) (Puzzle, []byte, error) {
	dot := strings.LastIndexByte(solution, '.')
	if dot < 0 || len(solution) > maxLength {
		return Puzzle{}, nil, ErrMalformed
	}
	p, err := Parse(solution[:dot])
	if err != nil {
		return Puzzle{}, nil, err
	}
	nonces, err := encoding.DecodeString(solution[dot+1:])
	if err != nil || len(nonces) != 4*p.Count {
		return Puzzle{}, nil, ErrMalformed
	}
	return p, nonces, nil
}

// String returns the challenge.
func (p Puzzle) String() string {
	return fmt.Sprintf("1.%d.%d.%s", p.Count, p.Target, encoding.EncodeToString(p.Payload))
}

// Hashes returns the average number of hashes that a solution takes.
func (p Puzzle) Hashes() float64 {
	return float64(p.Count) * (1 << 32) / float64(p.Target)
}

// input is the seed, the part and the nonce.
type input [sha256.Size + 8]byte

func (p Puzzle) input() (in input) {
	seed := sha256.Sum256([]byte(p.String()))
	copy(in[:], seed[:])
	return in
}

func (in *input) solves(part int, nonce, target uint32) bool {
	binary.BigEndian.PutUint32(in[sha256.Size:], uint32(part))
	binary.BigEndian.PutUint32(in[sha256.Size+4:], nonce)
	sum := sha256.Sum256(in[:])
	return binary.BigEndian.Uint32(sum[:]) < target
}

// SolvedBy reports whether the nonces from ParseSolution solve every part.
func (p Puzzle) SolvedBy(nonces []byte) bool {
	in := p.input()
	for part := range p.Count {
		if !in.solves(part, binary.BigEndian.Uint32(nonces[4*part:]), p.Target) {
			return false
		}
	}
	return true
}

// Solve searches on the calling goroutine until it has a solution or ctx ends.
func (p Puzzle) Solve(ctx context.Context) (string, error) {
	in := p.input()
	var nonces []byte
	for part := range p.Count {
		for nonce := uint32(0); ; nonce++ {
			if nonce%(1<<14) == 0 && ctx.Err() != nil {
				return "", ctx.Err()
			}
			if in.solves(part, nonce, p.Target) {
				nonces = binary.BigEndian.AppendUint32(nonces, nonce)
				break
			}
			if nonce == math.MaxUint32 {
				return "", errors.New("the challenge has no solution")
			}
		}
	}
	return p.String() + "." + encoding.EncodeToString(nonces), nil
}
