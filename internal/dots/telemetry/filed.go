package telemetry

import (
	"cmp"
	"context"
	"encoding/json"
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// The limits of a client's set-up, and again of its reports and subscriptions.
const (
	maxFiled      = 64
	maxFiledBytes = 128 << 10
	// maxTargets bounds the baselines or reports of one request.
	maxTargets = 32
)

// filed is a request that is kept under its tsid or tmid.
type filed struct {
	ID   uint32 `json:"id"`
	Body body   `json:"body"`
	// Addresses has, for each baseline or report, all that its target stood for.
	Addresses [][]netip.Prefix `json:"addresses"`
}

// body is stored as CBOR, whose keys the standard fixes.
type body struct{ wire.Message }

func (b body) MarshalJSON() ([]byte, error) { return json.Marshal(wire.Encode(b.Message)) }

func (b *body) UnmarshalJSON(text []byte) error {
	var data []byte
	err := json.Unmarshal(text, &data)
	if err == nil {
		b.Message, err = wire.DecodeAnswer(data)
	}
	return err
}

func isFull(list []filed) bool {
	const longestPrefix = 46
	size := 0
	for _, f := range list {
		size += len(wire.Encode(f.Body.Message))
		for _, addresses := range f.Addresses {
			size += longestPrefix * len(addresses)
		}
	}
	return len(list) > maxFiled || size > maxFiledBytes
}

func overLimit(id string) error {
	return dots.Refuse(dots.OverLimit, "a client may keep %d %ss with %d KiB in all: delete one first", maxFiled, id, maxFiledBytes>>10)
}

// compareIDs puts the earlier first. A client starts again at 0 once it has used
// three quarters of the range (RFC 9132 section 4.4.1.1).
func compareIDs(a, b uint32) int {
	const rollover, fresh = 3221225471, 1 << 30
	if max(a, b) >= rollover && min(a, b) < fresh {
		return cmp.Compare(b, a)
	}
	return cmp.Compare(a, b)
}

// supersede returns a list with f, and without the earlier requests that f overlaps
// (RFC 9244 sections 7 and 8.2). If f overlaps a later one, it has come too late.
func supersede(list []filed, f filed, id string, cause dots.ConflictCause, overlaps func(filed) bool) ([]filed, error) {
	var kept []filed
	for _, other := range list {
		switch {
		case other.ID == f.ID:
		case !overlaps(other):
			kept = append(kept, other)
		case compareIDs(other.ID, f.ID) > 0:
			refusal := dots.Refuse(dots.Conflicting, "%s %d overlaps this and is later: use a higher %[1]s", id, other.ID)
			refusal.Conflict = &dots.Conflict{Cause: cause}
			return nil, refusal
		}
	}
	return append(kept, f), nil
}

func indexOf(list []filed, id uint32) int {
	return slices.IndexFunc(list, func(f filed) bool { return f.ID == id })
}

// chosen returns the request with an ID, or with no ID all of them, in order.
func chosen(list []filed, id *uint32) []filed {
	if id == nil {
		return slices.SortedFunc(slices.Values(list), func(a, b filed) int { return cmp.Compare(a.ID, b.ID) })
	}
	if i := indexOf(list, *id); i >= 0 {
		return list[i : i+1]
	}
	return nil
}

// remove deletes the request with an ID, or with no ID all of them.
func remove(ctx context.Context, from *shelf[filed], client dots.Client, id *uint32) error {
	if id == nil {
		return from.clear(ctx, client)
	}
	return from.change(ctx, client, 0, func(list []filed) ([]filed, error) {
		i := indexOf(list, *id)
		if i < 0 {
			return nil, errSame
		}
		return slices.Delete(list, i, i+1), nil
	})
}

func namesAddresses(t wire.Target) bool {
	return len(t.Prefixes)+len(t.FQDNs)+len(t.URIs)+len(t.Aliases) > 0
}
