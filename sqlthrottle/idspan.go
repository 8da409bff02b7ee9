package sqlthrottle

import "time"

// An idSpan bounds the rows in a window without counting them. A row is stamped
// before it gets its id, so once id N has been seen at time T, every row stamped
// after T has a higher id. Only the batching goroutine uses it.
type idSpan struct {
	newest idMark
	marks  map[time.Duration][]idMark // for each window, oldest first
}

type idMark struct{ id, at int64 }

// clockSlack allows for the nodes of a cluster, whose clocks and ids differ a little.
const clockSlack = time.Second

// observe notes the highest id, read just after this process inserted a row.
func (s *idSpan) observe(id, now int64) {
	s.newest = idMark{id, now}
	for window, marks := range s.marks {
		if len(marks) > 0 && (id <= marks[0].id || now+clockSlack.Microseconds() < marks[len(marks)-1].at) {
			marks = nil // the ids or the clock started again
		}
		for len(marks) > 1 && marks[1].before(window, now) {
			marks = marks[1:]
		}
		if len(marks) == 0 || now-marks[len(marks)-1].at >= window.Microseconds()/16 {
			marks = append(marks, s.newest)
		}
		s.marks[window] = marks
	}
}

// rows returns an upper bound on the rows in the window, as of the last observation.
func (s *idSpan) rows(window time.Duration, now int64) int64 {
	marks, ok := s.marks[window]
	if !ok {
		s.marks[window] = nil
	}
	var floor int64
	for _, mark := range marks {
		if mark.before(window, now) && mark.id <= s.newest.id {
			floor = mark.id
		}
	}
	return s.newest.id - floor
}

func (m idMark) before(window time.Duration, now int64) bool {
	return m.at <= now-(window+clockSlack).Microseconds()
}
