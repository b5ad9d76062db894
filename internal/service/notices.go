package service

import (
	"context"

	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/store"
)

const maxNotices = 256

// notice queues an event for a part that must not wait for the store. That part
// has logged it too, so one that finds no room is dropped.
func (s *Service) notice(e store.Event) {
	select {
	case s.notices <- e:
	default:
	}
}

func (s *Service) writeNotices(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case e := <-s.notices:
			if err := s.emit(context.WithoutCancel(ctx), identity.Actor, e); err != nil {
				s.config.Log.Warn("an event was not stored", "kind", e.Kind, "error", err)
			}
		}
	}
}

func (s *Service) emit(ctx context.Context, actor string, e store.Event) error {
	return s.store.Write(ctx, actor, func(tx *store.Tx) error {
		tx.Emit(e)
		return nil
	})
}

// ownEvent is about this node, which it names if there can be others.
func (s *Service) ownEvent(kind store.Kind, message string) store.Event {
	if !s.store.Shared() {
		return store.Event{Kind: kind, Message: message}
	}
	return store.Event{Kind: kind, Message: s.config.Node + ": " + message, Details: map[string]string{"node": s.config.Node}}
}
