package policyfile_test

import (
	"fmt"

	"github.com/sqlthrottle/go/sqlthrottle/policyfile"
)

func ExampleParse() {
	policy, err := policyfile.Parse([]byte(`
rules:
  - by: account
    limit: 100
    window: 1h
`))
	fmt.Println(policy.Rules[0].Limit, policy.Rules[0].Window, err)

	_, err = policyfile.Parse([]byte("preset: recomended"))
	fmt.Println(err)
	// Output:
	// 100 1h0m0s <nil>
	// line 1: unknown preset "recomended": did you mean "recommended"?
}
