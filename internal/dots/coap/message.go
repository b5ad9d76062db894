package coap

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
)

// IsRequest reports whether a message has a method.
func IsRequest(m message.Message) bool {
	return m.Code != codes.Empty && m.Code>>5 == 0 && m.Type != message.Acknowledgement && m.Type != message.Reset
}

// IsAnswer reports whether a message has a response code.
func IsAnswer(m message.Message) bool { return m.Code>>5 >= 2 && m.Code>>5 <= 5 }

// Succeeded reports whether a code is 2.xx.
func Succeeded(code codes.Code) bool { return code>>5 == 2 }

// Dotted writes a code as the standards do, such as 4.04.
func Dotted(code codes.Code) string { return fmt.Sprintf("%d.%02d", code>>5, code&31) }

// Number returns an option that holds an unsigned integer.
func Number(id message.OptionID, value uint32) message.Option {
	return message.Option{ID: id, Value: bytes.TrimLeft(binary.BigEndian.AppendUint32(nil, value), "\x00")}
}

// Texts returns an option for each of the values, as a path or a query has.
func Texts(id message.OptionID, values ...string) message.Options {
	options := make(message.Options, len(values))
	for i, value := range values {
		options[i] = message.Option{ID: id, Value: []byte(value)}
	}
	return options
}

// TextsOf returns the values of an option that may be repeated.
func TextsOf(m message.Message, id message.OptionID) []string {
	var values []string
	for _, option := range m.Options {
		if option.ID == id {
			values = append(values, string(option.Value))
		}
	}
	return values
}

// MaxBlock is the size of the largest block.
const MaxBlock = 1024

// Block is the value of a Block1 or Block2 option (RFC 7959, section 2.2).
type Block struct {
	// Offset is a multiple of Size, which is a power of two from 16 to MaxBlock.
	Offset, Size int
	More         bool
}

// BlockOf returns a message's Block1 or Block2 option, if it has one.
func BlockOf(m message.Message, id message.OptionID) (Block, bool) {
	value, err := m.Options.GetUint32(id)
	// The seventh size is BERT, which also counts in blocks of 1,024 (RFC 8323, section 6).
	size := min(16<<(value&7), MaxBlock)
	return Block{Offset: int(value>>4&(1<<20-1)) * size, Size: size, More: value&8 != 0}, err == nil
}

// Option returns the block as the option Block1 or Block2.
func (b Block) Option(id message.OptionID) message.Option {
	value := uint32(b.Offset/b.Size) << 4
	if b.More {
		value |= 8
	}
	for size := 16; size < b.Size; size *= 2 {
		value++
	}
	return Number(id, value)
}
