package nfnetlink

import (
	"encoding/binary"
	"iter"

	"golang.org/x/sys/unix"
)

// HeaderSize is that of the header between netlink's and the attributes.
const HeaderSize = 4

// Message builds netlink messages, one after another.
type Message struct {
	Bytes []byte
	start int
}

// Begin starts a message, which End ends.
func (m *Message) Begin(kind, flags uint16, header ...byte) {
	m.start = len(m.Bytes)
	m.Bytes = append(m.Bytes, make([]byte, unix.NLMSG_HDRLEN)...)
	binary.NativeEndian.PutUint16(m.Bytes[m.start+4:], kind)
	binary.NativeEndian.PutUint16(m.Bytes[m.start+6:], flags|unix.NLM_F_REQUEST)
	m.Bytes = append(m.Bytes, header...)
}

func (m *Message) beginNFT(kind, flags uint16, family byte) {
	m.Begin(unix.NFNL_SUBSYS_NFTABLES<<8|kind, flags, family, unix.NFNETLINK_V0, 0, 0)
}

// About starts a message of nftables. All kinds name their table in the first attribute.
func (m *Message) About(family byte, table string, kind, flags uint16) {
	m.beginNFT(kind, flags, family)
	m.PutName(unix.NFTA_TABLE_NAME, table)
}

// Batch starts a transaction, with room for so many bytes.
func Batch(capacity int) Message {
	m := Message{Bytes: make([]byte, 0, capacity)}
	m.delimit(unix.NFNL_MSG_BATCH_BEGIN)
	return m
}

func (m *Message) delimit(kind uint16) {
	m.Begin(kind, 0, unix.AF_UNSPEC, unix.NFNETLINK_V0, 0, unix.NFNL_SUBSYS_NFTABLES)
	m.End()
}

// End fills in the message's length.
func (m *Message) End() {
	binary.NativeEndian.PutUint32(m.Bytes[m.start:], uint32(len(m.Bytes)-m.start))
}

// open starts an attribute, which Shut ends.
func (m *Message) open(kind uint16) (at int) {
	at = len(m.Bytes)
	m.Bytes = binary.NativeEndian.AppendUint16(append(m.Bytes, 0, 0), kind)
	return at
}

// Nest starts an attribute that holds others, which Shut ends.
func (m *Message) Nest(kind uint16) (at int) { return m.open(kind | unix.NLA_F_NESTED) }

// Shut ends the attribute that starts at a place.
func (m *Message) Shut(at int) {
	binary.NativeEndian.PutUint16(m.Bytes[at:], uint16(len(m.Bytes)-at))
	m.Bytes = append(m.Bytes, make([]byte, aligned(len(m.Bytes))-len(m.Bytes))...)
}

// Put adds an attribute of bytes.
func (m *Message) Put(kind uint16, value string) {
	at := m.open(kind)
	m.Bytes = append(m.Bytes, value...)
	m.Shut(at)
}

// PutName adds an attribute of text.
func (m *Message) PutName(kind uint16, name string) {
	at := m.open(kind)
	m.Bytes = append(append(m.Bytes, name...), 0)
	m.Shut(at)
}

// PutNumber adds an attribute in network order.
func (m *Message) PutNumber(kind uint16, value uint32) {
	at := m.open(kind)
	m.Bytes = binary.BigEndian.AppendUint32(m.Bytes, value)
	m.Shut(at)
}

func aligned(size int) int { return (size + 3) &^ 3 }

// Attributes yields each attribute's type and value, up to the first bad one.
func Attributes(b []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for len(b) >= unix.NLA_HDRLEN {
			size := int(binary.NativeEndian.Uint16(b))
			kind := binary.NativeEndian.Uint16(b[2:]) &^ (unix.NLA_F_NESTED | unix.NLA_F_NET_BYTEORDER)
			if size < unix.NLA_HDRLEN || size > len(b) || !yield(kind, b[unix.NLA_HDRLEN:size]) {
				return
			}
			b = b[min(aligned(size), len(b)):]
		}
	}
}

// Find returns the value at a path of nested attributes, or nil.
func Find(b []byte, path ...uint16) []byte {
	if len(path) == 0 {
		return b
	}
	for kind, value := range Attributes(b) {
		if kind == path[0] {
			return Find(value, path[1:]...)
		}
	}
	return nil
}

// Number reads what PutNumber writes, and anything else as 0.
func Number(value []byte) uint32 {
	if len(value) != 4 {
		return 0
	}
	return binary.BigEndian.Uint32(value)
}

// Text reads what PutName writes.
func Text(value []byte) string { return unix.ByteSliceToString(value) }
