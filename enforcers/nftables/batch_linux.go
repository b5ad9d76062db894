package nftables

import (
	"encoding/binary"
	"time"

	nft "github.com/google/nftables"
	"github.com/google/nftables/userdata"
	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/internal/nfnetlink"
)

const (
	// elementsPerMessage keeps a list within an attribute's 16-bit length.
	elementsPerMessage = 500
	// create makes it an error if the object exists. So a batch that succeeds has
	// changed something, and has moved the generation on by one.
	create = unix.NLM_F_CREATE | unix.NLM_F_EXCL

	verdictDrop, verdictAccept = 0, 1
	catchAllFlag               = 2

	meterTimeout                      = 10 * time.Second
	thingMeterSize, strangerMeterSize = 1 << 20, 1 << 16
)

// batch is one transaction.
type batch struct {
	nfnetlink.Message
	emptySize int
	sets      uint32
}

func newBatch(capacity int) *batch {
	b := &batch{Message: nfnetlink.Batch(capacity)}
	b.emptySize = len(b.Bytes)
	return b
}

func (b *batch) isEmpty() bool { return len(b.Bytes) == b.emptySize }

func (b *batch) about(t table, kind, flags uint16) { b.About(byte(t), tableName, kind, flags) }

// renewTable leaves an empty table, whether or not there was one.
func (b *batch) renewTable(t table) {
	for _, kind := range []uint16{unix.NFT_MSG_NEWTABLE, unix.NFT_MSG_DELTABLE, unix.NFT_MSG_NEWTABLE} {
		b.about(t, kind, 0)
		b.End()
	}
}

func (b *batch) addChain(c chain) { b.AddChain(byte(c.table), tableName, c.name, c.hook()) }

// hook has the priority that nft calls "filter", or the next.
func (c chain) hook() nfnetlink.Hook {
	if !c.hooked {
		return nfnetlink.Hook{}
	}
	// The bridge family's forward hook has the same number.
	hook := nfnetlink.Hook{Number: unix.NF_INET_FORWARD, Policy: verdictAccept}
	if c.table == bridge {
		hook.Priority = -200
	}
	if c.late {
		hook.Priority++
	}
	return hook
}

func (b *batch) flushChain(c chain) {
	b.about(c.table, unix.NFT_MSG_DELRULE, 0)
	b.PutName(unix.NFTA_RULE_CHAIN, c.name)
	b.End()
}

func (b *batch) deleteChain(c chain) {
	b.about(c.table, unix.NFT_MSG_DELCHAIN, 0)
	b.PutName(unix.NFTA_CHAIN_NAME, c.name)
	b.End()
}

func (b *batch) addRules(c chain) {
	for _, r := range c.rules {
		b.AddRule(byte(c.table), tableName, c.name, string(r))
	}
}

// addSet gives a set that grows with the things room for so many elements: a hash
// of a fixed size fills several times faster than one that grows.
func (b *batch) addSet(s set, room int) {
	b.sets++
	b.about(s.table, unix.NFT_MSG_NEWSET, create)
	b.PutName(unix.NFTA_SET_NAME, s.name())
	b.PutNumber(unix.NFTA_SET_ID, b.sets)
	fields := s.keyFields()
	key := fields[0]
	if len(fields) > 1 {
		key = nft.MustConcatSetType(fields...)
	}
	b.PutNumber(unix.NFTA_SET_KEY_TYPE, key.GetNFTMagic())
	b.PutNumber(unix.NFTA_SET_KEY_LEN, key.Bytes)
	switch {
	case s.holdsNumbers():
		b.PutNumber(unix.NFTA_SET_FLAGS, unix.NFT_SET_MAP)
		b.PutNumber(unix.NFTA_SET_DATA_TYPE, nft.TypeMark.GetNFTMagic())
		b.PutNumber(unix.NFTA_SET_DATA_LEN, nft.TypeMark.Bytes)
	case s.holdsVerdicts():
		b.PutNumber(unix.NFTA_SET_FLAGS, unix.NFT_SET_MAP)
		b.PutNumber(unix.NFTA_SET_DATA_TYPE, unix.NFT_DATA_VERDICT)
	case s.role == ranges:
		b.describeRanges(fields)
	case s.isMeter():
		b.describeMeter(s)
	}
	if s.growsWithThings() {
		b.putSize(uint32(room))
	}
	b.Put(unix.NFTA_SET_USERDATA, byteOrders(s, key))
	b.End()
}

// byteOrders tells nft how to print a set's numbers.
func byteOrders(s set, key nft.SetDatatype) string {
	const hostOrder = 1
	var notes []byte
	if key == nft.TypeMark {
		notes = userdata.AppendUint32(notes, userdata.NFTNL_UDATA_SET_KEYBYTEORDER, hostOrder)
	}
	if s.holdsNumbers() {
		notes = userdata.AppendUint32(notes, userdata.NFTNL_UDATA_SET_DATABYTEORDER, hostOrder)
	}
	return string(notes)
}

func (b *batch) describeRanges(fields []nft.SetDatatype) {
	const fieldLength = 1
	b.PutNumber(unix.NFTA_SET_FLAGS, unix.NFT_SET_INTERVAL|nft.NFT_SET_CONCAT)
	description := b.Nest(unix.NFTA_SET_DESC)
	list := b.Nest(nft.NFTA_SET_DESC_CONCAT)
	for _, field := range fields {
		item := b.Nest(unix.NFTA_LIST_ELEM)
		b.PutNumber(fieldLength, field.Bytes)
		b.Shut(item)
	}
	b.Shut(list)
	b.Shut(description)
}

func (b *batch) describeMeter(s set) {
	size := uint32(strangerMeterSize)
	if s.role == thingRates {
		size = thingMeterSize
	}
	b.PutNumber(unix.NFTA_SET_FLAGS, unix.NFT_SET_TIMEOUT|unix.NFT_SET_EVAL)
	b.Put(unix.NFTA_SET_TIMEOUT, string(binary.BigEndian.AppendUint64(nil, uint64(meterTimeout.Milliseconds()))))
	b.putSize(size)
}

func (b *batch) putSize(size uint32) {
	description := b.Nest(unix.NFTA_SET_DESC)
	b.PutNumber(unix.NFTA_SET_DESC_SIZE, size)
	b.Shut(description)
}

// elementWriter gathers elements by set, to add or to delete them.
type elementWriter struct {
	batch   *batch
	kind    uint16
	waiting map[set][]element
}

func (b *batch) elements(kind uint16) *elementWriter {
	return &elementWriter{b, kind, map[set][]element{}}
}

func (w *elementWriter) write(e element) {
	w.waiting[e.set] = append(w.waiting[e.set], e)
	if list := w.waiting[e.set]; len(list) == elementsPerMessage {
		w.send(list)
		w.waiting[e.set] = list[:0]
	}
}

func (w *elementWriter) flush() {
	for _, list := range w.waiting {
		if len(list) > 0 {
			w.send(list)
		}
	}
}

func (w *elementWriter) send(elements []element) {
	b, s, adding := w.batch, elements[0].set, w.kind == unix.NFT_MSG_NEWSETELEM
	var flags uint16
	if adding {
		flags = create
	}
	b.about(s.table, w.kind, flags)
	b.PutName(unix.NFTA_SET_ELEM_LIST_SET, s.name())
	list := b.Nest(unix.NFTA_SET_ELEM_LIST_ELEMENTS)
	for _, e := range elements {
		item := b.Nest(unix.NFTA_LIST_ELEM)
		if e.key == "" {
			b.PutNumber(unix.NFTA_SET_ELEM_FLAGS, catchAllFlag)
		}
		b.putData(unix.NFTA_SET_ELEM_KEY, e.key)
		b.putData(nft.NFTA_SET_ELEM_KEY_END, e.last)
		if adding && s.holdsVerdicts() {
			b.putVerdict(e.value)
		} else if adding {
			b.putData(unix.NFTA_SET_ELEM_DATA, e.value)
		}
		b.Shut(item)
	}
	b.Shut(list)
	b.End()
}

func (b *batch) putData(kind uint16, value string) {
	if value != "" {
		data := b.Nest(kind)
		b.Put(unix.NFTA_DATA_VALUE, value)
		b.Shut(data)
	}
}

func (b *batch) putVerdict(target string) {
	data := b.Nest(unix.NFTA_SET_ELEM_DATA)
	verdict := b.Nest(unix.NFTA_DATA_VERDICT)
	b.PutNumber(unix.NFTA_VERDICT_CODE, verdictCode(target))
	if target != "" {
		b.PutName(unix.NFTA_VERDICT_CHAIN, target)
	}
	b.Shut(verdict)
	b.Shut(data)
}

func verdictCode(target string) uint32 {
	if target == "" {
		return verdictDrop
	}
	return 1<<32 + unix.NFT_GOTO
}
