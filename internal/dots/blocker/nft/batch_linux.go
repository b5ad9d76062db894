package nft

import (
	"encoding/binary"
	"time"

	"github.com/google/nftables"
	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/nfnetlink"
)

const (
	// A set counts up to talkerRoom sources, and forgets one that was quiet for talkerMemory.
	talkerRoom   = 256
	talkerMemory = time.Minute
	// sweepInterval is longer than the kernel's second, which adds up over a thousand sets.
	sweepInterval = 10 * time.Second
)

type batch struct {
	nfnetlink.Message
	sets uint32
}

// difference returns the transaction that turns what is held into what is wanted, or nil if they agree.
func difference(held *survey, wanted *layout) *nfnetlink.Message {
	if held.equal(wanted.survey) {
		return nil
	}
	b := &batch{Message: nfnetlink.Batch(8 << 10)}
	if wanted.survey == nil || held.spoilt || held.hooksDiffer(wanted.survey) {
		// Adding it first makes sure that there is one to delete.
		b.send(unix.NFT_MSG_NEWTABLE, 0, "")
		b.send(unix.NFT_MSG_DELTABLE, 0, "")
		held = &survey{}
	}
	if wanted.survey == nil {
		return &b.Message
	}
	if !held.present {
		b.send(unix.NFT_MSG_NEWTABLE, 0, "")
	}
	b.addMissing(held, wanted)
	b.deleteSurplus(held, wanted.survey)
	return &b.Message
}

func (b *batch) addMissing(held *survey, wanted *layout) {
	for name, family := range wanted.survey.sets {
		if _, there := held.sets[name]; !there {
			b.addSet(name, family)
		}
	}
	var changed []*chain
	for _, c := range wanted.chains {
		if got, there := held.chains[c.name]; !there || got != c.summary {
			changed = append(changed, c)
			if !there {
				b.AddChain(unix.NFPROTO_INET, Table, c.name, c.hook)
			}
		}
	}
	for _, c := range changed {
		if _, there := held.chains[c.name]; there {
			b.send(unix.NFT_MSG_DELRULE, unix.NFTA_RULE_CHAIN, c.name)
		}
		for _, r := range c.rules {
			b.AddRule(unix.NFPROTO_INET, Table, c.name, r.attributes)
		}
	}
}

// deleteSurplus empties all the chains first, since one cannot go while a rule names it.
func (b *batch) deleteSurplus(held, wanted *survey) {
	var surplus []string
	for name := range held.chains {
		if _, stays := wanted.chains[name]; !stays {
			surplus = append(surplus, name)
			b.send(unix.NFT_MSG_DELRULE, unix.NFTA_RULE_CHAIN, name)
		}
	}
	for _, name := range surplus {
		b.send(unix.NFT_MSG_DELCHAIN, unix.NFTA_CHAIN_NAME, name)
	}
	for name := range held.sets {
		if _, stays := wanted.sets[name]; !stays {
			b.send(unix.NFT_MSG_DELSET, unix.NFTA_SET_NAME, name)
		}
	}
}

// send adds a message about the table, or about one named thing in it.
func (b *batch) send(kind, attribute uint16, name string) {
	b.About(unix.NFPROTO_INET, Table, kind, 0)
	if name != "" {
		b.PutName(attribute, name)
	}
	b.End()
}

func (b *batch) addSet(name string, family filter.Family) {
	key := nftables.TypeIPAddr
	if family == filter.IPv6 {
		key = nftables.TypeIP6Addr
	}
	b.sets++
	b.About(unix.NFPROTO_INET, Table, unix.NFT_MSG_NEWSET, unix.NLM_F_CREATE)
	b.PutName(unix.NFTA_SET_NAME, name)
	b.PutNumber(unix.NFTA_SET_ID, b.sets)
	b.PutNumber(unix.NFTA_SET_KEY_TYPE, key.GetNFTMagic())
	b.PutNumber(unix.NFTA_SET_KEY_LEN, key.Bytes)
	b.PutNumber(unix.NFTA_SET_FLAGS, unix.NFT_SET_TIMEOUT|unix.NFT_SET_EVAL)
	b.Put(unix.NFTA_SET_TIMEOUT, string(binary.BigEndian.AppendUint64(nil, uint64(talkerMemory.Milliseconds()))))
	b.PutNumber(unix.NFTA_SET_GC_INTERVAL, uint32(sweepInterval.Milliseconds()))
	at := b.Nest(unix.NFTA_SET_DESC)
	b.PutNumber(unix.NFTA_SET_DESC_SIZE, talkerRoom)
	b.Shut(at)
	b.End()
}
