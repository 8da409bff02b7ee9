package serve

import (
	"net/http"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

type explainRequest struct {
	person
	IP       string `json:"ip"`
	Action   string `json:"action"`
	Headless bool   `json:"headless"`
}

// explainResponse has the field names of the explain command's JSON, where both have a field.
type explainResponse struct {
	Answer         string              `json:"answer"`
	Verdict        sqlthrottle.Verdict `json:"verdict"`
	Until          time.Time           `json:"until,omitzero"`
	Partly         bool                `json:"partly"`
	KnownAddress   bool                `json:"known_address"`
	Standings      []standing          `json:"standings"`
	HeadlessBlocks []standing          `json:"headless_blocks"`
	Refusals       []refusal           `json:"refusals"`
	Notes          []string            `json:"notes"`
	Remedies       []remedy            `json:"remedies"`
}

type standing struct {
	Rule       string                `json:"rule"`
	By         sqlthrottle.Direction `json:"by"`
	Username   string                `json:"username,omitempty"`
	Address    string                `json:"address,omitempty"`
	Block      string                `json:"block,omitempty"`
	Count      int                   `json:"count"`
	Limit      int                   `json:"limit"`
	Verdict    sqlthrottle.Verdict   `json:"verdict"`
	Until      time.Time             `json:"until,omitzero"`
	ReportOnly bool                  `json:"report_only"`
}

func describeStanding(s sqlthrottle.Standing) standing {
	return standing{
		Rule: s.Rule, By: s.By, Username: s.Username, Address: s.Address, Block: s.Block,
		Count: s.Count, Limit: s.Limit, Verdict: s.Verdict, Until: s.Until.UTC(), ReportOnly: s.ReportOnly,
	}
}

type refusal struct {
	Last     time.Time           `json:"last"`
	Count    int                 `json:"count"`
	Verdict  sqlthrottle.Verdict `json:"verdict"`
	Rule     string              `json:"rule"`
	Account  string              `json:"account,omitempty"`
	Address  string              `json:"address"`
	Familiar bool                `json:"familiar"`
}

func describeRefusal(r sqlthrottle.Refusal) refusal {
	return refusal{
		Last: r.Last.UTC(), Count: r.Count, Verdict: r.Verdict, Rule: r.Rule,
		Account: r.Account, Address: r.Address, Familiar: r.Familiar,
	}
}

type remedy struct {
	Rules   []string `json:"rules"`
	Advice  string   `json:"advice"`
	Warning string   `json:"warning,omitempty"`
	// Unlock is a body for /v1/unlock, if that call can do what the advice says.
	Unlock unlockBody `json:"unlock,omitzero"`
}

type unlockBody struct {
	Username string `json:"username,omitempty"`
	Account  string `json:"account,omitempty"`
	IP       string `json:"ip,omitempty"`
}

func describeRemedy(r sqlthrottle.Remedy) remedy {
	out := remedy{Rules: r.Rules, Advice: r.Text, Warning: r.Warning}
	if r.Unlock == nil || r.Unlock.Action != "" {
		return out
	}
	out.Unlock = unlockBody{Username: r.Unlock.Username, Account: r.Unlock.Account}
	if r.Unlock.Addr.IsValid() {
		out.Unlock.IP = r.Unlock.Addr.String()
	}
	return out
}

func (a *api) explain(r *http.Request, in explainRequest) (out explainResponse, err error) {
	target, err := in.targetAt(in.IP)
	if err != nil {
		return out, err
	}
	if err := a.checkAction(in.Action); err != nil {
		return out, err
	}
	target.Action = in.Action
	target.Headless = in.Headless
	x, err := a.throttle.Explain(r.Context(), target)
	return explainResponse{
		Answer:         x.Answer,
		Verdict:        x.Verdict,
		Until:          x.Until.UTC(),
		Partly:         x.Partly,
		KnownAddress:   x.KnownAddress,
		Standings:      mapSlice(x.Standings, describeStanding),
		HeadlessBlocks: mapSlice(x.HeadlessBlocks, describeStanding),
		Refusals:       mapSlice(x.Refusals, describeRefusal),
		Notes:          mapSlice(x.Notes, func(n sqlthrottle.Note) string { return n.Text }),
		Remedies:       mapSlice(x.Remedies, describeRemedy),
	}, err
}
