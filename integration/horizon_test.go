package integration

import (
	"fmt"
	"testing"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

func TestKeyFarPastItsLimitIsReadOnlyAsFarAsItMatters(t *testing.T) {
	const limit = 10
	cfg := rules(rule{Name: "captcha", By: sqlthrottle.ByAddress, Limit: limit, Window: time.Hour, Challenge: true})
	each(t, cfg, func(t *testing.T, s *site) {
		early, late := from("early", "192.0.2.1"), from("late", "192.0.2.1")
		early.ChallengePassed, late.ChallengePassed = true, true
		for range 220 {
			s.fail(1, early)
			s.advance(time.Second)
		}
		s.fail(limit-1, late)
		late.ChallengePassed = false
		if count := s.want(late, sqlthrottle.Challenge, "captcha").Decision().Counts[0].Count; count < limit || count > 2*limit {
			t.Errorf("%d hits were read for a limit of %d", count, limit)
		}
		// Once the newest hits are gone, the older ones must count again.
		_, err := s.db.ExecContext(s.ctx, fmt.Sprint("DELETE FROM login_log WHERE at_us > ", s.now().Add(-30*time.Second).UnixMicro()))
		must(t, err)
		s.advance(time.Second)
		s.want(late, sqlthrottle.Challenge, "captcha")
	})
}
