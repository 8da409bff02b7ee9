package admit

import "context"

// doChores makes the reads that keep this process's memory in step with the
// table. A chore does a bounded part of its work, and wakes the batching goroutine
// if there may be more. So a batch can run in between, and no login waits for long.
func (g *Gate) doChores(ctx context.Context) {
	for _, chore := range [...]func(context.Context) error{g.readTrustPage, g.serveProofQueue, g.readReceipts} {
		if err := chore(ctx); err != nil {
			g.beginOutage(ctx, err)
		}
	}
}

// readTrustPage reads one page of other replicas' trust rows, if one is due.
func (g *Gate) readTrustPage(ctx context.Context) error {
	if !g.trust.readDue || g.outage.cause() != nil {
		return nil
	}
	defer signal(g.queue.wake)
	return g.trust.readPage(ctx, g.db, g.clock.now())
}
