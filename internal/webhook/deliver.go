package webhook

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/store"
)

const (
	attempts       = 9
	attemptTimeout = 10 * time.Second
	maxAnswer      = 64 << 10
)

// deliver returns nil once the event is accepted or given up, and otherwise why this node must stop.
func (s *Sender) deliver(ctx context.Context, t *Target, e store.Event) error {
	body, err := json.Marshal(wire.EventOf(e))
	if err != nil {
		return err
	}
	for attempt := 1; ; attempt++ {
		if !store.Leads(ctx) {
			return store.ErrNotLeader
		}
		passing, err := s.post(ctx, t, body)
		switch {
		case err == nil:
			s.delivered.Add(1)
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case !passing || attempt == attempts:
			s.dropped.Add(1)
			s.config.Log.Warn("a webhook did not get an event", "webhook", t.name, "seq", e.Seq, "attempts", attempt, "error", err)
			return nil
		case attempt == 1:
			s.config.Log.Warn("a webhook failed; trying again", "webhook", t.name, "seq", e.Seq, "error", err)
		}
		s.retries.Add(1)
		if err := agenda.Sleep(ctx, s.config.FirstWait<<(attempt-1)); err != nil {
			return err
		}
	}
}

// post makes one attempt. passing says that a later one may fare better.
func (s *Sender) post(ctx context.Context, t *Target, body []byte) (passing bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, t.url, bytes.NewReader(body))
	if err != nil {
		return false, withoutURL(err)
	}
	timestamp := strconv.FormatInt(s.config.Now().Unix(), 10)
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("User-Agent", "mudroom")
	request.Header.Set("Mudroom-Timestamp", timestamp)
	request.Header.Set("Mudroom-Signature", sign(t.secret, timestamp, body))
	response, err := t.client.Do(request)
	if err != nil {
		return true, withoutURL(err)
	}
	defer response.Body.Close()
	// Reading the answer only lets the connection be used again.
	_, _ = io.CopyN(io.Discard, response.Body, maxAnswer)
	switch status := response.StatusCode; status / 100 {
	case 2:
		return false, nil
	case 3:
		return false, fmt.Errorf("the receiver answered %d, and redirects are not followed", status)
	default:
		passing = status >= 500 || status == http.StatusRequestTimeout || status == http.StatusTooManyRequests
		return passing, fmt.Errorf("the receiver answered %d", status)
	}
}

func sign(secret []byte, timestamp string, body []byte) string {
	mac := hmac.New(sha256.New, secret)
	mac.Write([]byte(timestamp + "."))
	mac.Write(body)
	return fmt.Sprintf("sha256=%x", mac.Sum(nil))
}

// withoutURL drops the URL that net/http quotes, whose path may be a secret.
func withoutURL(err error) error {
	if quoted, ok := errors.AsType[*url.Error](err); ok {
		return quoted.Err
	}
	return err
}
