package serve

import (
	"fmt"
	"net/http"
	"time"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// span is the part of a request that says which time it is about.
type span struct {
	Since string `json:"since"`
	Until string `json:"until"`
}

// parse returns the zero time for an end that is not given.
func (s span) parse() (since, until time.Time, err error) {
	if since, err = parseMoment("since", s.Since); err != nil {
		return since, until, err
	}
	if until, err = parseMoment("until", s.Until); err != nil {
		return since, until, err
	}
	if !until.IsZero() && !since.Before(until) {
		return since, until, badRequest(`"since" must come before "until"`)
	}
	return since, until, nil
}

// parseMoment reads a time, or how long ago one was.
func parseMoment(field, text string) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	if ago, err := human.ParseDuration(text); err == nil {
		return time.Now().Add(-ago), nil
	}
	moment, err := time.Parse(time.RFC3339, text)
	if err != nil {
		return moment, badRequest(fmt.Sprintf("%q must be a time such as 2030-01-31T22:00:00Z, or how long ago, such as 12h", field))
	}
	return moment, nil
}

type historyRequest struct {
	person
	span
	IP    string                   `json:"ip"`
	Key   string                   `json:"key"`
	Only  sqlthrottle.RecordFilter `json:"only"`
	Limit int                      `json:"limit"`
	Page  string                   `json:"page"`
}

func (in historyRequest) query() (q sqlthrottle.HistoryQuery, err error) {
	q = sqlthrottle.HistoryQuery{Username: in.Username, Account: in.Account, Key: in.Key, Only: in.Only, Limit: in.Limit, Page: in.Page}
	if q.Addr, err = parseOptionalIP(in.IP); err != nil {
		return q, err
	}
	q.Since, q.Until, err = in.parse()
	return q, err
}

type historyResponse struct {
	Records []record `json:"records"`
	Next    string   `json:"next,omitempty"`
}

type record struct {
	Kind     sqlthrottle.EventKind `json:"kind"`
	Time     time.Time             `json:"time"`
	Last     time.Time             `json:"last"`
	Count    int                   `json:"count"`
	Username string                `json:"username,omitempty"`
	Account  string                `json:"account,omitempty"`
	IP       string                `json:"ip,omitempty"`
	Action   string                `json:"action,omitempty"`
	Verdict  sqlthrottle.Verdict   `json:"verdict,omitempty"`
	Rule     string                `json:"rule,omitempty"`
	Reported bool                  `json:"reported,omitempty"`
	Outcome  sqlthrottle.Outcome   `json:"outcome,omitempty"`
	Trust    sqlthrottle.Trust     `json:"trust,omitempty"`
	Device   string                `json:"device,omitempty"`
	Risks    []risk                `json:"risks,omitempty"`
	Operator string                `json:"operator,omitempty"`
	Reason   string                `json:"reason,omitempty"`
	Detail   string                `json:"detail,omitempty"`
}

func describeRecord(r sqlthrottle.Record) record {
	return record{
		Kind: r.Kind, Time: r.Time.UTC(), Last: r.Last.UTC(), Count: r.Count,
		Username: r.Username, Account: r.Account, IP: r.Address, Action: r.Action,
		Verdict: r.Verdict, Rule: r.Rule, Reported: r.Reported, Outcome: r.Outcome,
		Trust: r.Trust, Device: r.Device, Risks: mapSlice(r.Risks, describeRisk),
		Operator: r.Operator, Reason: r.Reason, Detail: r.Detail,
	}
}

func (a *api) history(r *http.Request, in historyRequest) (historyResponse, error) {
	query, err := in.query()
	if err != nil {
		return historyResponse{}, err
	}
	page, err := a.throttle.History(r.Context(), query)
	return historyResponse{Records: mapSlice(page.Records, describeRecord), Next: page.Next}, err
}

type clientsResponse struct {
	Clients []client `json:"clients"`
}

type client struct {
	Kind      sqlthrottle.Trust `json:"kind"`
	ID        string            `json:"id"`
	IP        string            `json:"ip"`
	FirstSeen time.Time         `json:"first_seen"`
	LastSeen  time.Time         `json:"last_seen"`
	Trusted   bool              `json:"trusted"`
}

func describeClient(c sqlthrottle.Client) client {
	return client{Kind: c.Kind, ID: c.ID, IP: c.Address, FirstSeen: c.FirstSeen.UTC(), LastSeen: c.LastSeen.UTC(), Trusted: c.Trusted}
}

func (a *api) clients(r *http.Request, in person) (clientsResponse, error) {
	if in.nobody() {
		return clientsResponse{}, errNobody
	}
	clients, err := a.throttle.Clients(r.Context(), in.target())
	return clientsResponse{mapSlice(clients, describeClient)}, err
}

// mapSlice never returns nil, so that an empty list is [] in JSON.
func mapSlice[T, U any](list []T, f func(T) U) []U {
	mapped := make([]U, len(list))
	for i, item := range list {
		mapped[i] = f(item)
	}
	return mapped
}
