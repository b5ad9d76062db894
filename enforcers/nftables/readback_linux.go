package nftables

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/maphash"
	"maps"
	"slices"

	nft "github.com/google/nftables"
	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/internal/nfnetlink"
)

const maxDriftLines = 20

// summary stands for the rules of a chain or the elements of a set.
type summary struct {
	count int
	sum   uint64
	hook  nfnetlink.Hook
}

// object is a chain or a set.
type object struct {
	table      table
	kind, name string
}

func chainObject(t table, name string) object { return object{t, "chain", name} }
func (s set) object() object                  { return object{s.table, "set", s.name()} }

// survey summarises tables, so that comparing two takes little memory.
type survey struct {
	seed    maphash.Seed
	objects map[object]*summary
}

func (s survey) declare(o object) *summary {
	s.objects[o] = &summary{}
	return s.objects[o]
}

func (s survey) addRule(to *summary, expressions []byte) {
	to.count++
	to.sum = maphash.Comparable(s.seed, [2]uint64{to.sum, nfnetlink.Fingerprint(s.seed, expressions)})
}

func (s survey) addElement(to *summary, e element) {
	to.count++
	to.sum += maphash.Comparable(s.seed, e)
}

// readBack describes how the kernel's tables differ from d.
func readBack(ctx context.Context, kernel *nfnetlink.Socket, d *desired) (drift []string, err error) {
	seed := maphash.MakeSeed()
	want, got := survey{seed, map[object]*summary{}}, survey{seed, map[object]*summary{}}
	for _, t := range tables() {
		switch present, dormant, err := kernel.Table(byte(t), tableName); {
		case err != nil:
			return nil, err
		case !present:
			drift = append(drift, fmt.Sprintf("table %s is missing", t))
		case dormant:
			drift = append(drift, fmt.Sprintf("table %s is dormant", t))
		}
	}
	if len(drift) > 0 {
		return drift, nil
	}
	if err := got.read(ctx, kernel); err != nil {
		return nil, err
	}
	want.expect(d)
	return differences(want, got), nil
}

func (s survey) expect(d *desired) {
	for group := range d.chains() {
		for _, c := range group {
			to := s.declare(chainObject(c.table, c.name))
			to.hook = c.hook()
			for _, r := range c.rules {
				s.addRule(to, nfnetlink.Find([]byte(r), unix.NFTA_RULE_EXPRESSIONS))
			}
		}
	}
	sets := map[set]*summary{}
	for _, set := range allSets() {
		sets[set] = s.declare(set.object())
	}
	d.elements(func(e element) { s.addElement(sets[e.set], e) })
}

func (s survey) read(ctx context.Context, kernel *nfnetlink.Socket) error {
	for _, t := range tables() {
		err := errors.Join(
			kernel.Dump(byte(t), tableName, unix.NFT_MSG_GETSET, "", func(attrs []byte) {
				s.declare(object{t, "set", nfnetlink.Text(nfnetlink.Find(attrs, unix.NFTA_SET_NAME))})
			}),
			kernel.Dump(byte(t), tableName, unix.NFT_MSG_GETCHAIN, "", func(attrs []byte) {
				s.declare(chainObject(t, nfnetlink.Text(nfnetlink.Find(attrs, unix.NFTA_CHAIN_NAME)))).hook = nfnetlink.HookOf(attrs)
			}),
			kernel.Dump(byte(t), tableName, unix.NFT_MSG_GETRULE, "", func(attrs []byte) {
				if to := s.objects[chainObject(t, nfnetlink.Text(nfnetlink.Find(attrs, unix.NFTA_RULE_CHAIN)))]; to != nil {
					s.addRule(to, nfnetlink.Find(attrs, unix.NFTA_RULE_EXPRESSIONS))
				}
			}))
		if err != nil {
			return err
		}
	}
	for _, set := range allSets() {
		if to := s.objects[set.object()]; to != nil && !set.isMeter() {
			err := kernel.Dump(byte(set.table), tableName, unix.NFT_MSG_GETSETELEM, set.name(), func(attrs []byte) {
				for _, item := range nfnetlink.Attributes(nfnetlink.Find(attrs, unix.NFTA_SET_ELEM_LIST_ELEMENTS)) {
					s.addElement(to, decodeElement(set, item))
				}
			})
			if err = cmp.Or(err, ctx.Err()); err != nil {
				return err
			}
		}
	}
	return nil
}

func decodeElement(s set, item []byte) element {
	data := func(kind uint16) string { return string(nfnetlink.Find(item, kind, unix.NFTA_DATA_VALUE)) }
	e := element{set: s, key: data(unix.NFTA_SET_ELEM_KEY), last: data(nft.NFTA_SET_ELEM_KEY_END), value: data(unix.NFTA_SET_ELEM_DATA)}
	if verdict := nfnetlink.Find(item, unix.NFTA_SET_ELEM_DATA, unix.NFTA_DATA_VERDICT); verdict != nil {
		e.value = nfnetlink.Text(nfnetlink.Find(verdict, unix.NFTA_VERDICT_CHAIN))
		if code := nfnetlink.Number(nfnetlink.Find(verdict, unix.NFTA_VERDICT_CODE)); code != verdictCode(e.value) {
			e.value = string(binary.BigEndian.AppendUint32(nil, code))
		}
	}
	return e
}

func differences(want, got survey) (drift []string) {
	all := maps.Clone(want.objects)
	maps.Copy(all, got.objects)
	for o := range all {
		if how := difference(o, want.objects[o], got.objects[o]); how != "" {
			drift = append(drift, fmt.Sprintf("table %s: %s %q %s", o.table, o.kind, o.name, how))
		}
	}
	slices.Sort(drift)
	if more := len(drift) - maxDriftLines; more > 0 {
		drift = append(drift[:maxDriftLines], fmt.Sprintf("and %d more", more))
	}
	return drift
}

func difference(o object, want, got *summary) string {
	parts := "rules"
	if o.kind == "set" {
		parts = "elements"
	}
	switch {
	case got == nil:
		return "is missing"
	case want == nil:
		return "was added"
	case got.hook != want.hook:
		return "has another hook, priority or policy"
	case got.count != want.count:
		return fmt.Sprintf("has %d %s in place of %d", got.count, parts, want.count)
	case got.sum != want.sum:
		return "has other " + parts
	}
	return ""
}
