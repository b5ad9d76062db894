package nfnetlink

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// The library's connection is not used. It has every rule echoed and every
// message acknowledged, so that a large batch can fail after it has committed;
// it cannot ask for the generation; and it gathers a dump whole in memory.

// Socket is a netlink socket for requests. The kernel answers within the system
// call that sends one, so nothing here waits.
type Socket struct {
	fd     int
	buffer []byte
	// room is the largest batch that the socket is known to take.
	room int
}

// Dial opens a socket in the calling thread's network namespace.
func Dial(protocol int) (*Socket, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, protocol)
	if err != nil {
		return nil, os.NewSyscallError("netlink socket", err)
	}
	s := &Socket{fd: fd, buffer: make([]byte, 64<<10), room: 64 << 10}
	// An error would otherwise quote the whole message that caused it.
	if err := unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_CAP_ACK, 1); err != nil {
		return nil, errors.Join(os.NewSyscallError("setsockopt", err), s.Close())
	}
	return s, nil
}

// Close may be called twice, or on nil.
func (s *Socket) Close() error {
	if s == nil || s.fd < 0 {
		return nil
	}
	fd := s.fd
	s.fd = -1
	return unix.Close(fd)
}

// GrowReadBuffer asks for room for messages that come unasked. With less, they are only lost sooner.
func (s *Socket) GrowReadBuffer(size int) {
	if unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, size) != nil {
		_ = unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUF, size)
	}
}

// File hands the socket over, for reads that wait. The Socket is not used after that.
func (s *Socket) File(name string) *os.File { return os.NewFile(uintptr(s.fd), name) }

// Exchange sends messages and gives each answer to visit. It always reads the
// socket empty, so that no answer is taken for that to a later request.
func (s *Socket) Exchange(request []byte, visit func(body []byte)) error {
	if err := unix.Sendto(s.fd, request, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}); err != nil {
		return err
	}
	var refusal, overrun error
	for {
		switch n, err := unix.Read(s.fd, s.buffer); {
		case err == nil:
			refusal = cmp.Or(refusal, ReadAnswers(s.buffer[:n], visit))
		case errors.Is(err, unix.ENOBUFS) && overrun == nil:
			// A batch has no answers but errors, and those that were kept say more.
			overrun = err
		case errors.Is(err, unix.EAGAIN):
			return cmp.Or(refusal, overrun)
		default:
			return err
		}
	}
}

// ReadAnswers gives each message's body to visit, up to the first that is an error.
func ReadAnswers(b []byte, visit func(body []byte)) error {
	for len(b) >= unix.NLMSG_HDRLEN {
		size, kind := int(binary.NativeEndian.Uint32(b)), binary.NativeEndian.Uint16(b[4:])
		if size < unix.NLMSG_HDRLEN+4 || size > len(b) {
			return errors.New("the kernel's answer is cut short")
		}
		body := b[unix.NLMSG_HDRLEN:size]
		if kind != unix.NLMSG_ERROR && kind != unix.NLMSG_DONE {
			visit(body)
		} else if code := int32(binary.NativeEndian.Uint32(body)); code < 0 {
			return unix.Errno(-code)
		}
		b = b[min(aligned(size), len(b)):]
	}
	return nil
}

// Commit ends and sends a Batch, which the kernel takes whole or not at all.
func (s *Socket) Commit(batch *Message) error {
	batch.delimit(unix.NFNL_MSG_BATCH_END)
	request := batch.Bytes
	if size := len(request); size > s.room {
		// Forcing is not allowed in a user namespace.
		if unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, size) == nil {
			s.room = size
		} else if err := unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_SNDBUF, size); err != nil {
			return err
		}
	}
	err := s.Exchange(request, func([]byte) {})
	if errors.Is(err, unix.EMSGSIZE) {
		return fmt.Errorf("%w; raise net.core.wmem_max to %d", err, len(request))
	}
	return err
}

// Generation counts the changes to all tables of the namespace.
func (s *Socket) Generation() (id uint32, err error) {
	var m Message
	m.beginNFT(unix.NFT_MSG_GETGEN, 0, unix.NFPROTO_UNSPEC)
	m.End()
	err = s.Exchange(m.Bytes, func(body []byte) { id = Number(Find(body[HeaderSize:], unix.NFTA_GEN_ID)) })
	return id, err
}

// Table reports whether a table is there, and whether it is switched off.
func (s *Socket) Table(family byte, table string) (present, dormant bool, err error) {
	var m Message
	m.About(family, table, unix.NFT_MSG_GETTABLE, 0)
	m.End()
	err = s.Exchange(m.Bytes, func(body []byte) {
		present, dormant = true, Number(Find(body[HeaderSize:], unix.NFTA_TABLE_FLAGS))&unix.NFT_TABLE_F_DORMANT != 0
	})
	if errors.Is(err, unix.ENOENT) {
		return false, false, nil
	}
	return present, dormant, err
}

// Dump visits the objects of one kind in a table, the elements of one set, or the rules of one chain.
func (s *Socket) Dump(family byte, table string, kind uint16, name string, visit func(attrs []byte)) error {
	var m Message
	m.About(family, table, kind, unix.NLM_F_DUMP)
	if name != "" {
		m.PutName(unix.NFTA_SET_ELEM_LIST_SET, name) // NFTA_RULE_CHAIN has the same number.
	}
	m.End()
	return s.Exchange(m.Bytes, func(body []byte) {
		// For chains the kernel ignores the table that was asked for.
		if attrs := body[HeaderSize:]; Text(Find(attrs, unix.NFTA_TABLE_NAME)) == table {
			visit(attrs)
		}
	})
}
