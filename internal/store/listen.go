package store

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
)

// listenCheck is how long a listener waits in silence before it tests its connection.
const listenCheck = 15 * time.Second

// channel is where the nodes of this store ring. A payload is the writer's id.
func (d *database) channel() string { return fmt.Sprintf("mudroom_%d", uint32(d.schema)) }

// listen makes the connection that hears the bell. It also holds the lock that
// shows a restore or an upgrade that a service is running.
func (d *database) listen(ctx context.Context) (*pgx.Conn, error) {
	// The keepalives free the lock when the node's machine vanishes.
	return d.session(ctx, fmt.Sprintf(`SET idle_session_timeout = 0;
		SET tcp_keepalives_idle = 15; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;
		SELECT pg_advisory_lock_shared(%d, %d); LISTEN %s`, runningLock, d.schema, d.channel()))
}

// keepListening only shortens the wait for a poll, so no lost bell loses a change.
func (s *Store) keepListening(conn *pgx.Conn) {
	for {
		if conn != nil {
			s.feed.bell.raise()
			s.hear(conn)
			hangUp(conn, `SELECT pg_advisory_unlock_all()`)
			s.feed.bell.raise()
		}
		if !s.sleep(retryInterval) {
			return
		}
		ctx, cancel := s.inContact(s.life)
		conn, _ = s.listen(ctx)
		cancel()
	}
}

// hear returns when the connection is lost or the store is closed.
func (s *Store) hear(conn *pgx.Conn) {
	ctx, cancel := s.inContact(s.life)
	defer cancel()
	for {
		quiet, cancel := context.WithTimeout(ctx, listenCheck)
		bell, err := conn.WaitForNotification(quiet)
		cancel()
		if errors.Is(err, context.DeadlineExceeded) {
			check, cancel := context.WithTimeout(ctx, answerTimeout)
			err = conn.Ping(check)
			cancel()
		}
		if err != nil {
			return
		}
		if bell != nil && bell.Payload != strconv.FormatInt(s.feed.present().writer, 10) {
			s.feed.bell.raise()
		}
	}
}

// sleep reports whether the store is still open.
func (s *Store) sleep(d time.Duration) bool {
	select {
	case <-s.life.Done():
		return false
	case <-time.After(d):
		return true
	}
}
