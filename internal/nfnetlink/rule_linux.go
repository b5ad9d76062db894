package nfnetlink

import (
	"hash/maphash"
	"strings"

	"github.com/google/nftables/expr"
	"github.com/google/nftables/userdata"
	"golang.org/x/sys/unix"
)

const maxCommentLength = 120

// Expressions encodes a run of a rule's expressions, so that runs join with +.
func Expressions(expressions ...expr.Any) string {
	m := Message{Bytes: make([]byte, 0, 128)}
	for _, e := range expressions {
		// Marshal fails only for an attribute of 64 KiB. The kernel refuses the
		// empty expression that would be left.
		encoded, _ := expr.Marshal(unix.NFPROTO_INET, e)
		item := m.Nest(unix.NFTA_LIST_ELEM)
		m.Bytes = append(m.Bytes, encoded...)
		m.Shut(item)
	}
	return string(m.Bytes)
}

// Rule returns the attributes that say what a rule does. Its comment may be foreign text.
func Rule(expressions, comment string) string {
	m := Message{Bytes: make([]byte, 0, len(expressions)+len(comment)+16)}
	m.Put(unix.NFTA_RULE_EXPRESSIONS|unix.NLA_F_NESTED, expressions)
	if comment != "" {
		comment = strings.Map(func(c rune) rune {
			if c < ' ' || c > '~' || c == '"' || c == '\\' {
				return '?'
			}
			return c
		}, comment)
		m.Put(unix.NFTA_RULE_USERDATA, string(userdata.AppendString(nil, userdata.TypeComment, comment[:min(len(comment), maxCommentLength)])))
	}
	return string(m.Bytes)
}

// Fingerprint hashes attributes as the kernel understands them. It gives them
// back in its own order, without the flag for nesting, and with or without
// those that are zero.
func Fingerprint(seed maphash.Seed, value []byte) uint64 {
	size := 0
	for _, inner := range Attributes(value) {
		size += aligned(unix.NLA_HDRLEN + len(inner))
	}
	if size != len(value) || size <= unix.NLA_HDRLEN {
		if value = []byte(strings.TrimRight(string(value), "\x00")); len(value) == 0 {
			return 0
		}
		return maphash.Bytes(seed, value)
	}
	var sum, place uint64
	for kind, inner := range Attributes(value) {
		if kind == unix.NFTA_LIST_ELEM {
			place++
		}
		if hash := Fingerprint(seed, inner); hash != 0 && kind == unix.NFTA_LIST_ELEM {
			sum += maphash.Comparable(seed, [3]uint64{uint64(kind), hash, place})
		} else if hash != 0 {
			sum += maphash.Comparable(seed, [3]uint64{uint64(kind), hash})
		}
	}
	return sum
}
