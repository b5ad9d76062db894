package nft

import (
	"cmp"
	"encoding/binary"
	"hash/maphash"
	"maps"
	"net"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/nfnetlink"
)

// A survey summarises the table, as it is or as it should be. Nil is no table.
type survey struct {
	present bool
	// spoilt means that only a new table will do.
	spoilt bool
	chains map[string]summary
	sets   map[string]filter.Family
}

// A summary stands for a chain.
type summary struct {
	hook nfnetlink.Hook
	sum  uint64
}

const acceptPolicy = 1

// include folds in the fingerprint of the next rule.
func (s *summary) include(sum uint64) { s.sum = s.sum*0x9e3779b97f4a7c15 + sum + 1 }

func (s *survey) equal(wanted *survey) bool {
	if wanted == nil {
		return !s.present
	}
	return s.present && !s.spoilt && maps.Equal(s.chains, wanted.chains) && maps.Equal(s.sets, wanted.sets)
}

// hooksDiffer finds what cannot be changed in place.
func (s *survey) hooksDiffer(wanted *survey) bool {
	for name, got := range s.chains {
		if want, stays := wanted.chains[name]; stays && got.hook != want.hook {
			return true
		}
	}
	return false
}

// fingerprint hashes a rule's expressions but for their counts, which go to counted.
func fingerprint(seed maphash.Seed, expressions []byte, counted func(blocker.Volume)) (sum uint64) {
	for _, expression := range nfnetlink.Attributes(expressions) {
		if volume, isCounter := readCounter(expression); isCounter {
			counted(volume)
			expression = nil
		}
		sum = maphash.Comparable(seed, [2]uint64{sum, nfnetlink.Fingerprint(seed, expression)})
	}
	return sum
}

func readCounter(expression []byte) (volume blocker.Volume, isCounter bool) {
	if string(nfnetlink.Find(expression, unix.NFTA_EXPR_NAME)) != "counter\x00" {
		return volume, false
	}
	long := func(kind uint16) uint64 {
		if value := nfnetlink.Find(expression, unix.NFTA_EXPR_DATA, kind); len(value) == 8 {
			return binary.BigEndian.Uint64(value)
		}
		return 0
	}
	return blocker.Volume{Packets: long(unix.NFTA_COUNTER_PACKETS), Bytes: long(unix.NFTA_COUNTER_BYTES)}, true
}

// maxDumped is the most rules that are read in one dump, and not chain by chain. For each
// datagram the kernel counts from the dump's start, so a full table would take ten seconds.
const maxDumped = 16_000

// read learns what the kernel holds, and returns each chain's counters. A change
// to any table can make a dump skip or repeat, so a doubtful one is made again.
func (b *Blocker) read() (counters map[string][]blocker.Volume, err error) {
	b.held = nil
	for tries := 1; ; tries++ {
		before, err := b.kernel.Generation()
		if err != nil {
			return nil, err
		}
		found := &survey{chains: map[string]summary{}, sets: map[string]filter.Family{}}
		if found.present, found.spoilt, err = b.kernel.Table(unix.NFPROTO_INET, Table); err == nil && found.present {
			counters, err = found.readContents(b.kernel, b.seed, b.wanted.countRules() > maxDumped)
		}
		after, unread := b.kernel.Generation()
		if err = cmp.Or(err, unread); err != nil {
			return nil, err
		}
		if after == before || tries == 3 || found.equal(b.wanted.survey) {
			b.held = found
			return counters, nil
		}
	}
}

func (s *survey) readContents(kernel *nfnetlink.Socket, seed maphash.Seed, byChain bool) (map[string][]blocker.Volume, error) {
	counters := map[string][]blocker.Volume{}
	text := func(attrs []byte, kind uint16) string { return nfnetlink.Text(nfnetlink.Find(attrs, kind)) }
	err := cmp.Or(
		kernel.Dump(unix.NFPROTO_INET, Table, unix.NFT_MSG_GETSET, "", func(attrs []byte) {
			family := filter.IPv6
			if nfnetlink.Number(nfnetlink.Find(attrs, unix.NFTA_SET_KEY_LEN)) == net.IPv4len {
				family = filter.IPv4
			}
			s.sets[text(attrs, unix.NFTA_SET_NAME)] = family
		}),
		kernel.Dump(unix.NFPROTO_INET, Table, unix.NFT_MSG_GETCHAIN, "", func(attrs []byte) {
			s.chains[text(attrs, unix.NFTA_CHAIN_NAME)] = summary{hook: nfnetlink.HookOf(attrs)}
		}))
	parts := []string{""}
	if byChain {
		parts = slices.Collect(maps.Keys(s.chains))
	}
	for _, part := range parts {
		err = cmp.Or(err, kernel.Dump(unix.NFPROTO_INET, Table, unix.NFT_MSG_GETRULE, part, func(attrs []byte) {
			name := text(attrs, unix.NFTA_RULE_CHAIN)
			chain := s.chains[name]
			chain.include(fingerprint(seed, nfnetlink.Find(attrs, unix.NFTA_RULE_EXPRESSIONS), func(v blocker.Volume) {
				counters[name] = append(counters[name], v)
			}))
			s.chains[name] = chain
		}))
	}
	return counters, err
}
