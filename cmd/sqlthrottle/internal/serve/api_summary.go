package serve

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/sqlthrottle"
)

type summaryRequest struct {
	span
	Step string `json:"step"`
}

type summaryResponse struct {
	UnderAttack    bool         `json:"under_attack"`
	Attacks        []attack     `json:"attacks"`
	Totals         totals       `json:"totals"`
	Steps          []totals     `json:"steps"`
	Rules          []ruleTotals `json:"rules"`
	TopAddresses   []source     `json:"top_addresses"`
	TopAccounts    []source     `json:"top_accounts"`
	HistorySeconds int64        `json:"history_seconds"`
	Private        bool         `json:"private"`
}

type attack struct {
	Since    time.Time `json:"since"`
	Last     time.Time `json:"last"`
	Ongoing  bool      `json:"ongoing"`
	Attempts int       `json:"attempts"`
}

func describeAttack(a sqlthrottle.Attack) attack {
	return attack{Since: a.Since.UTC(), Last: a.Last.UTC(), Ongoing: a.Ongoing, Attempts: a.Attempts}
}

type totals struct {
	Since      time.Time `json:"since"`
	Until      time.Time `json:"until"`
	Successes  int       `json:"successes"`
	Failures   int       `json:"failures"`
	Challenges int       `json:"challenges"`
	Refusals   int       `json:"refusals"`
	Risky      int       `json:"risky"`
	Reported   int       `json:"reported"`
	Dropped    int       `json:"dropped"`
}

func describeTotals(t sqlthrottle.Totals) totals {
	return totals{
		Since: t.Since.UTC(), Until: t.Until.UTC(),
		Successes: t.Successes, Failures: t.Failures, Challenges: t.Challenges, Refusals: t.Refusals,
		Risky: t.Risky, Reported: t.Reported, Dropped: t.Dropped,
	}
}

type ruleTotals struct {
	Rule       string `json:"rule"`
	Challenges int    `json:"challenges"`
	Refusals   int    `json:"refusals"`
	Reported   int    `json:"reported"`
}

func describeRule(r sqlthrottle.RuleTotals) ruleTotals {
	return ruleTotals{Rule: r.Rule, Challenges: r.Challenges, Refusals: r.Refusals, Reported: r.Reported}
}

type source struct {
	Name     string `json:"name"`
	Account  string `json:"account,omitempty"`
	Key      string `json:"key,omitempty"`
	Failures int    `json:"failures"`
	Refusals int    `json:"refusals"`
}

func describeSource(s sqlthrottle.Source) source {
	return source{Name: s.Name, Account: s.Account, Key: s.Key, Failures: s.Failures, Refusals: s.Refusals}
}

func (a *api) summary(r *http.Request, in summaryRequest) (out summaryResponse, err error) {
	since, until, err := in.parse()
	if err != nil {
		return out, err
	}
	if since.IsZero() {
		since = cmp.Or(until, time.Now()).Add(-24 * time.Hour)
	}
	step, err := human.ParseDuration(cmp.Or(in.Step, "0"))
	if err != nil || step%time.Minute != 0 {
		return out, badRequest(`"step" must be whole minutes, such as 5m or 1h`)
	}
	s, err := a.throttle.Summary(r.Context(), since, until, step)
	return summaryResponse{
		UnderAttack:    slices.ContainsFunc(s.Attacks, func(a sqlthrottle.Attack) bool { return a.Ongoing }),
		Attacks:        mapSlice(s.Attacks, describeAttack),
		Totals:         describeTotals(s.Totals),
		Steps:          mapSlice(s.Steps, describeTotals),
		Rules:          mapSlice(s.Rules, describeRule),
		TopAddresses:   mapSlice(s.TopAddresses, describeSource),
		TopAccounts:    mapSlice(s.TopAccounts, describeSource),
		HistorySeconds: int64(s.History / time.Second),
		Private:        s.Private,
	}, err
}
