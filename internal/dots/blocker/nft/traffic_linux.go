package nft

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/nfnetlink"
)

// talkerReads is the most orders whose talkers one reading fetches, since a new
// order waits while it lasts. The others have their turn in the next readings.
const talkerReads = 32

func (b *Blocker) traffic(counters map[string][]blocker.Volume) (map[string]blocker.Traffic, error) {
	all := make(map[string]blocker.Traffic, len(b.wanted.orders))
	var stale []*compiled
	for id, c := range b.wanted.orders {
		all[id] = blocker.Traffic{Rules: c.counts(counters), Talkers: c.talkers}
		if all[id].Dropped().Packets != c.talkersAt {
			stale = append(stale, c)
			c.waits++
		}
	}
	slices.SortFunc(stale, func(a, b *compiled) int { return cmp.Compare(b.waits, a.waits) })
	for _, c := range stale[:min(len(stale), talkerReads)] {
		talkers, err := b.readTalkers(c)
		if err != nil {
			return nil, err
		}
		traffic := blocker.Traffic{Rules: all[c.ID].Rules, Talkers: talkers}
		all[c.ID], c.talkers, c.talkersAt, c.waits = traffic, talkers, traffic.Dropped().Packets, 0
	}
	return all, nil
}

func (c *compiled) counts(counters map[string][]blocker.Volume) []blocker.Count {
	counts := make([]blocker.Count, len(c.Rules))
	for i, r := range c.Rules {
		// A chain that has drifted may lack its counters.
		var read [2]blocker.Volume
		copy(read[:], counters[c.actions[i].name])
		counts[i] = blocker.Count{Matched: read[0], Dropped: read[0]}
		if r.Action == filter.Accept || limits(r) {
			counts[i].Dropped = read[1]
		}
	}
	return counts
}

func (b *Blocker) readTalkers(c *compiled) (talkers []blocker.Talker, err error) {
	// A dump repeats elements if the set grows meanwhile.
	sources := map[netip.Addr]blocker.Volume{}
	for _, name := range c.talkerSets {
		err := b.kernel.Dump(unix.NFPROTO_INET, Table, unix.NFT_MSG_GETSETELEM, name, func(attrs []byte) {
			for _, element := range nfnetlink.Attributes(nfnetlink.Find(attrs, unix.NFTA_SET_ELEM_LIST_ELEMENTS)) {
				source, valid := netip.AddrFromSlice(nfnetlink.Find(element, unix.NFTA_SET_ELEM_KEY, unix.NFTA_DATA_VALUE))
				if dropped, counted := readCounter(nfnetlink.Find(element, unix.NFTA_SET_ELEM_EXPR)); valid && counted {
					sources[source] = dropped
				}
			}
		})
		// A set that is missing is drift, and not a failure.
		if err != nil && !errors.Is(err, unix.ENOENT) {
			return nil, err
		}
	}
	for source, dropped := range sources {
		talkers = append(talkers, blocker.Talker{Source: source, Dropped: dropped})
	}
	slices.SortFunc(talkers, func(a, b blocker.Talker) int {
		return cmp.Or(cmp.Compare(b.Dropped.Bytes, a.Dropped.Bytes), a.Source.Compare(b.Source))
	})
	return slices.Clone(talkers[:min(len(talkers), blocker.MaxTalkers)]), nil
}
