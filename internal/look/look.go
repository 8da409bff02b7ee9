// Package look holds what the replay report and the console share, so that they look alike.
package look

import (
	"crypto/sha256"
	_ "embed" // the stylesheet
	"encoding/base64"
)

// CSS has the colours, the type, and the styles of cards, charts and tables.
//
//go:embed base.css
var CSS string

// HalfScale returns the number at half the height of a chart whose tallest bar is
// given. The number has one significant digit, and twice the number holds the bar.
func HalfScale(tallest int) int {
	half := (tallest + 1) / 2
	unit := 1
	for half > 10*unit {
		unit *= 10
	}
	return (half + unit - 1) / unit * unit
}

// HashSource returns the word by which a content security policy allows an inline style or script.
func HashSource(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}
