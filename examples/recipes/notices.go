package recipes

import (
	"context"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// A postman sends notices on. Its functions are the app's own.
type postman struct {
	mailAddressOf func(ctx context.Context, username string) (address string, exists bool)
	sendMail      func(ctx context.Context, to, text string) error
}

// onNotice is for sqlthrottle.Config.OnNotice.
func (p postman) onNotice(ctx context.Context, notice sqlthrottle.Notice) {
	switch notice.Kind {
	case sqlthrottle.NoticeSiteAttack, sqlthrottle.NoticeSiteCalm:
		logFault(ctx, p.sendMail(ctx, "on-call@example.com", notice.String()))
	case sqlthrottle.NoticeNewDevice, sqlthrottle.NoticeRiskySignIn, sqlthrottle.NoticeAccountAttack:
		// The name is whatever somebody typed, so it is looked up, and never mailed to.
		if address, exists := p.mailAddressOf(ctx, notice.Username); exists {
			logFault(ctx, p.sendMail(ctx, address, notice.String()))
		}
	}
}
