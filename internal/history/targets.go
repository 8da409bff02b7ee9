package history

import "sync"

const (
	// An account is under attack after attackAttempts unsuccessful attempts by
	// strangers in a day, or after spreadAttempts from spreadBlocks blocks. An owner
	// who has forgotten her password tries fewer times, from her home and her phone.
	attackAttempts = 30
	spreadAttempts = 10
	spreadBlocks   = 3

	maxTargets = 8192
)

// Targets counts strangers' unsuccessful attempts at each account, as one replica
// sees them. The log cannot do that, because it has no refusals. The zero Targets
// is ready, and is safe for concurrent use.
type Targets struct {
	mu       sync.Mutex
	accounts loudest[int64, target]
}

type target struct {
	since int64
	// blocks has the first few blocks that the attempts came from.
	blocks [spreadBlocks]blockCount
	told   bool
}

type blockCount struct {
	key int64
	n   int
}

func isAttacked(c *counted[target]) bool {
	isSpread := true
	for _, block := range c.value.blocks {
		if block.n == 0 {
			isSpread = false
		}
	}
	return c.n >= attackAttempts || (isSpread && c.n >= spreadAttempts)
}

// Miss counts an attempt. If the account is under attack and nobody has been told
// so today, Miss calls tell, which reports whether it could take the news.
func (t *Targets) Miss(accountKey, blockKey, now int64, tell func(since int64, attempts int) bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.accounts.size = maxTargets
	c := t.accounts.count(accountKey)
	switch {
	case c == nil:
		return
	case c.value.since == 0:
		c.value.since = now
	case now >= c.value.since+day:
		*c = counted[target]{n: 1, value: target{since: now}}
	}
	if block := c.value.placeOf(blockKey); block != nil {
		block.key = blockKey
		block.n++
	}
	if !c.value.told && isAttacked(c) {
		c.value.told = tell(c.value.since, c.n)
	}
}

// placeOf returns the count of a block, or else a free count, or else nil.
func (t *target) placeOf(blockKey int64) *blockCount {
	var free *blockCount
	for i := range t.blocks {
		switch {
		case t.blocks[i].n == 0:
			free = &t.blocks[i]
		case t.blocks[i].key == blockKey:
			return &t.blocks[i]
		}
	}
	return free
}

// Forgive takes a block's attempts for the owner's typos, since she has signed in from there.
func (t *Targets) Forgive(accountKey, blockKey int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	c := t.accounts.counts[accountKey]
	if c == nil {
		return
	}
	if block := c.value.placeOf(blockKey); block != nil {
		c.n -= block.n
		block.n = 0
	}
	if c.n == 0 {
		delete(t.accounts.counts, accountKey)
	}
}

// Forget drops an account's count.
func (t *Targets) Forget(accountKey int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.accounts.counts, accountKey)
}

// IsAttacked reports whether an account is under attack.
func (t *Targets) IsAttacked(accountKey, now int64) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	c := t.accounts.counts[accountKey]
	return c != nil && now < c.value.since+day && isAttacked(c)
}
