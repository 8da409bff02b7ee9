package admit

import (
	"testing"
	"time"
)

func TestRestFollowsOnlyASmallCrowdOnABusyDatabase(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		roundTrip, took time.Duration
		crowd           int
		want            time.Duration
	}{
		"a busy database":    {roundTrip: ms, took: 14 * ms, crowd: 3, want: 10 * ms},
		"a stalled database": {roundTrip: ms, took: time.Second, crowd: 3, want: maxRest},
		"a quick database":   {roundTrip: ms, took: 8 * ms, crowd: 3},
		"a distant database": {roundTrip: 40 * ms, took: 130 * ms, crowd: 3},
		"a lone attempt":     {roundTrip: ms, took: 14 * ms, crowd: 1},
		"a large crowd":      {roundTrip: ms, took: 14 * ms, crowd: smallCrowd},
	} {
		var r roundTrip
		r.note(3 * c.roundTrip)
		r.note(c.roundTrip)
		r.note(2 * c.roundTrip)
		expect(t, name, r.restAfter(c.took, c.crowd), c.want)
	}
}

func TestAttemptsThatArriveDuringARestShareARound(t *testing.T) {
	withRig(t, rulesOf(limitBy("block", 5, hour)), func(t *testing.T, r *rig) {
		inserts := 0
		r.log.setHooks(logHooks{insert: func() {
			inserts++
			time.Sleep(10 * time.Millisecond)
		}})
		first := r.begin(r.from(0))
		duringTheRound := r.begin(r.from(1))
		first.wait()
		pass(5 * time.Millisecond)
		duringTheRest := r.begin(r.from(2))
		duringTheRound.wait()
		duringTheRest.wait()
		expect(t, "inserts", inserts, 2)
	})
}
