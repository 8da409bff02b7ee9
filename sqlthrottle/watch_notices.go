package sqlthrottle

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

const (
	// Each notice costs a row and a share of a few statements. A flood can put any
	// number of accounts under attack, so only a few are told of in each round.
	// The rest wait, or are found again at their next attempt.
	accountAttacksPerRound = 5
	maxAccountAttacks      = 50

	signInsPerTick = 200
	maxSignIns     = 2000

	hookTimeout = 30 * time.Second
)

// A newsroom has the notices that wait to be sent.
type newsroom struct {
	site, signIns, accountAttacks chan *news
	dropped                       atomic.Uint64
	sending                       sync.Mutex
}

// news is a notice that may still turn out to have been sent by another replica.
type news struct {
	Notice
	// once is the key of the row by which one replica claims the notice for a
	// day. It is zero if this replica has the claim already.
	once   store.Key
	client ledger.Client
}

func newNewsroom() newsroom {
	return newsroom{
		site:           make(chan *news, 8),
		signIns:        make(chan *news, maxSignIns),
		accountAttacks: make(chan *news, maxAccountAttacks),
	}
}

// offer queues news, and reports false if the queue is full.
func offer(queue chan *news, n *news) bool {
	select {
	case queue <- n:
		return true
	default:
		return false
	}
}

// take returns up to limit of the news in a queue.
func take(queue chan *news, limit int) []*news {
	var taken []*news
	for range limit {
		select {
		case n := <-queue:
			taken = append(taken, n)
		default:
			return taken
		}
	}
	return taken
}

// makesNotices reports whether anybody would see a notice about an account.
func (w *watch) makesNotices() bool { return w.t.cfg.OnNotice != nil || w.journal != nil }

// tellOfAccountAttack reports false if the news must be offered again later.
func (w *watch) tellOfAccountAttack(r *request, since int64, attempts int, now int64) bool {
	queue := w.news.accountAttacks
	if !w.makesNotices() || r.SecretName || len(queue) == cap(queue) {
		return false
	}
	account, _, _ := r.LoginKeys()
	return offer(queue, &news{
		Notice: Notice{
			Kind:     NoticeAccountAttack,
			Time:     timeOf(now),
			Username: r.Username,
			Account:  r.Account.AppKey(),
			Since:    timeOf(since),
			Attempts: attempts,
		},
		once:   r.Keyring.NewsKey(string(NoticeAccountAttack), account, 0),
		client: r.Keyring.NewClient(r.Username, r.Account.AppKey()),
	})
}

// tellOfSignIn queues the notice of a right password, if it is risky or from a new device.
func (w *watch) tellOfSignIn(e *Event, r *request) {
	var kind NoticeKind
	switch {
	case r.SecretName:
		return
	case len(e.Risks) > 0 && w.makesNotices():
		kind = NoticeRiskySignIn
	case !e.Trusted && r.newDeviceID != "" && w.t.cfg.OnNotice != nil:
		kind = NoticeNewDevice
	default:
		return
	}
	_, address, _ := r.LoginKeys()
	n := &news{
		Notice: Notice{Kind: kind, Time: e.Time, Username: e.Username, Account: e.Account, Addr: e.Addr, Device: e.Device},
		once:   r.Keyring.NewsKey(string(kind), r.Identity(), address),
		client: r.Client,
	}
	if kind == NoticeRiskySignIn {
		n.Risks = e.Risks
	}
	if !offer(w.news.signIns, n) {
		w.news.dropped.Add(1)
	}
}

// sendDueNotices is the work of one tick.
func (w *watch) sendDueNotices(ctx context.Context, tick int) {
	attacks := 0
	if tick%ticksPerRound == 0 {
		attacks = accountAttacksPerRound
	}
	w.sendNotices(ctx, signInsPerTick, attacks)
}

func (w *watch) sendAllNotices(ctx context.Context) {
	w.sendNotices(ctx, maxSignIns, maxAccountAttacks)
}

// sendNotices sends the site's notices, and up to the given numbers of the others.
func (w *watch) sendNotices(ctx context.Context, signIns, accountAttacks int) {
	room := &w.news
	room.sending.Lock()
	defer room.sending.Unlock()
	batch := take(room.site, cap(room.site))
	batch = append(batch, take(room.accountAttacks, accountAttacks)...)
	batch = append(batch, take(room.signIns, signIns)...)

	// The claims are made together, so that they share their statements.
	isOurs := make([]bool, len(batch))
	var claims sync.WaitGroup
	for i, n := range batch {
		claims.Go(func() { isOurs[i] = w.claim(ctx, n.once, day, &n.client) })
	}
	claims.Wait()

	for i, n := range batch {
		switch {
		case !isOurs[i]:
		case ctx.Err() != nil:
			room.dropped.Add(1)
		default:
			w.send(ctx, n)
		}
	}
}

// claim reports whether this replica is the first to have some news in a span of time.
// If the news is about a client, revoking or erasing its account ends the span.
func (w *watch) claim(ctx context.Context, key store.Key, span time.Duration, about *ledger.Client) bool {
	if key.IsZero() {
		return true
	}
	only := w.t.plan.Load().keys.Once(ledger.NoticeRow, key, span.Microseconds())
	if about != nil {
		only.Own(about)
	}
	first, err := w.t.once(ctx, only)
	return first || err != nil // if the database cannot say, twice is better than never
}

// send logs a notice, records it and gives it to the app.
func (w *watch) send(ctx context.Context, n *news) {
	t := w.t
	var who store.Who
	namedClient{&n.client}.Label(&who)
	level := slog.LevelWarn
	if n.Kind == NoticeNewDevice || n.Kind == NoticeSiteCalm {
		level = slog.LevelInfo
	}
	t.cfg.Logger.Log(ctx, level, "sqlthrottle: notice", "kind", string(n.Kind), "address", who.Address, "risk", joinRisks(n.Risks),
		"attempts", n.Attempts, "username", who.Username, "account", who.Account)

	isOfAttack := !n.Since.IsZero() // a sign-in has an entry already
	if w.journal != nil && isOfAttack {
		w.journal.Add(store.Entry{
			Category: store.Notices,
			Kind:     string(n.Kind),
			Who:      n.client.HistoryKeys(),
			Detail:   n.String(),
			At:       n.Time.UnixMicro(),
		})
	}

	if t.cfg.OnNotice == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, hookTimeout)
	defer cancel()
	defer t.survivePanic(ctx, "OnNotice")
	t.cfg.OnNotice(ctx, n.Notice)
}
