package openhybrid

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

// pace keeps the calls to one host within a rate, over any minute and across
// processes. Each call leaves a ticket, an empty file named by its time, and then
// counts the others. Of two that race, at least one sees the other, so none needs
// a lock that a crash could leave behind.
type pace struct {
	folder  string
	limit   int
	waiting func(time.Duration)
}

func newPace(config Config, to *url.URL) pace {
	host := sha256.Sum256([]byte(strings.ToLower(to.Hostname())))
	return pace{filepath.Join(config.Folder, fmt.Sprintf("openhybrid-%x", host[:8])), config.RequestsPerMinute, config.Waiting}
}

// await returns when a call may go, or at once if that would be past ctx's deadline.
func (p pace) await(ctx context.Context) error {
	if p.limit < 1 {
		return errors.New("requests-per-minute must be at least 1")
	}
	for {
		wait, err := p.take()
		if err != nil {
			return fmt.Errorf("cannot count the call against the rate: %w; name a folder with --cache", err)
		}
		if wait == 0 {
			return nil
		}
		if deadline, ok := ctx.Deadline(); ok && time.Until(deadline) < wait {
			return fmt.Errorf("nothing was sent: the rate of %d a minute allows the next call in %v", p.limit, wait.Round(time.Second))
		}
		if p.waiting != nil && wait > time.Second {
			p.waiting(wait)
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// take returns zero if the call has its ticket, and otherwise how long to wait.
func (p pace) take() (time.Duration, error) {
	if err := os.MkdirAll(p.folder, 0o700); err != nil {
		return 0, err
	}
	if wait, err := p.untilFewerThan(p.limit); wait > 0 || err != nil {
		return wait, err
	}
	ticket, err := os.CreateTemp(p.folder, fmt.Sprint(time.Now().UnixNano(), "-"))
	if err != nil {
		return 0, err
	}
	ticket.Close()
	if wait, err := p.untilFewerThan(p.limit + 1); wait == 0 && err == nil {
		return 0, nil
	}
	// Others raced for the last place. All may have stepped back, so each tries again at its own time.
	return time.Millisecond + rand.N(100*time.Millisecond), os.Remove(ticket.Name())
}

// untilFewerThan returns how long it is until fewer than n tickets are in force.
func (p pace) untilFewerThan(n int) (time.Duration, error) {
	entries, err := os.ReadDir(p.folder)
	if err != nil {
		return 0, err
	}
	var left []time.Duration
	for _, entry := range entries {
		digits, _, _ := strings.Cut(entry.Name(), "-")
		at, err := strconv.ParseInt(digits, 10, 64)
		if err != nil {
			continue
		}
		// One from far in the future was left before the clock was set back.
		if age := time.Since(time.Unix(0, at)); age.Abs() < time.Minute {
			left = append(left, time.Minute-age)
		} else {
			_ = os.Remove(filepath.Join(p.folder, entry.Name())) // another process may be first
		}
	}
	if len(left) < n {
		return 0, nil
	}
	slices.Sort(left)
	return left[len(left)-n], nil
}
