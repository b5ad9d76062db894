package callhome

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"syscall"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// These are from linux/netfilter/nfnetlink_conntrack.h.
const (
	getConnections = unix.NFNL_SUBSYS_CTNETLINK<<8 | 1
	headerSize     = 4

	originalTuple, replyTuple = 1, 2

	tupleAddresses, tupleTransport = 1, 2

	source4, destination4, source6, destination6 = 1, 2, 3, 4

	protocolNumber, sourcePort, destinationPort = 1, 2, 3
	icmpType, icmpv6Type                        = 5, 8
)

// KernelTable is the Table of this machine's conntrack. It needs CAP_NET_ADMIN.
func KernelTable(ctx context.Context, ipv6 bool, each func(Flow)) error {
	err := dump(ctx, ipv6, each)
	switch {
	case ctx.Err() != nil:
		return fmt.Errorf("reading the conntrack table: %w", ctx.Err())
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("%w: the service lacks CAP_NET_ADMIN", errNoTable)
	case errors.Is(err, unix.EPROTONOSUPPORT), errors.Is(err, unix.EINVAL):
		return fmt.Errorf("%w: the kernel lacks nf_conntrack_netlink", errNoTable)
	case err != nil:
		return fmt.Errorf("reading the conntrack table: %w", err)
	}
	return nil
}

// dump reads a datagram at a time. The library's Receive would hold the whole
// table, and a flood can fill that with millions of entries.
func dump(ctx context.Context, ipv6 bool, each func(Flow)) error {
	conn, err := netlink.Dial(unix.NETLINK_NETFILTER, nil)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Unix(1, 0)) })()
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	header := [headerSize]byte{unix.AF_INET}
	if ipv6 {
		header[0] = unix.AF_INET6
	}
	request := netlink.Message{Header: netlink.Header{Type: getConnections, Flags: netlink.Request | netlink.Dump}, Data: header[:]}
	if _, err := conn.Send(request); err != nil {
		return err
	}
	buffer := make([]byte, 64<<10)
	for {
		var n int
		var readErr error
		err := raw.Read(func(fd uintptr) bool {
			n, readErr = unix.Read(int(fd), buffer)
			return !errors.Is(readErr, unix.EAGAIN)
		})
		if err = errors.Join(err, readErr); err != nil {
			return err
		}
		if done, err := readDatagram(buffer[:n], each); done || err != nil {
			return err
		}
	}
}

func readDatagram(datagram []byte, each func(Flow)) (done bool, err error) {
	messages, err := syscall.ParseNetlinkMessage(datagram)
	if err != nil {
		return false, err
	}
	for _, m := range messages {
		if len(m.Data) < headerSize {
			return false, errors.New("the kernel's answer is cut short")
		}
		if m.Header.Type == unix.NLMSG_DONE || m.Header.Type == unix.NLMSG_ERROR {
			if code := int32(binary.NativeEndian.Uint32(m.Data)); code != 0 {
				return true, unix.Errno(-code)
			}
			return true, nil
		}
		if err := readConnection(m.Data[headerSize:], each); err != nil {
			return false, err
		}
	}
	return false, nil
}

func readConnection(data []byte, each func(Flow)) error {
	attributes, err := netlink.NewAttributeDecoder(data)
	if err != nil {
		return err
	}
	attributes.ByteOrder = binary.BigEndian
	var original, reply tuple
	for attributes.Next() {
		switch attributes.Type() {
		case originalTuple:
			attributes.Nested(original.read)
		case replyTuple:
			attributes.Nested(reply.read)
		}
	}
	if err := attributes.Err(); err != nil {
		return err
	}
	each(Flow{original.protocol, original.icmpType, original.from(), reply.to(), reply.from()})
	// A thing that reflects an attack through a forwarded port sends the replies.
	each(Flow{reply.protocol, reply.icmpType, reply.from(), original.to(), original.from()})
	return nil
}

// tuple is the header of the packets that arrive in one direction.
type tuple struct {
	protocol, icmpType          uint8
	source, destination         netip.Addr
	sourcePort, destinationPort uint16
}

func (t *tuple) from() netip.AddrPort { return netip.AddrPortFrom(t.source, t.sourcePort) }
func (t *tuple) to() netip.AddrPort   { return netip.AddrPortFrom(t.destination, t.destinationPort) }

func (t *tuple) read(attributes *netlink.AttributeDecoder) error {
	for attributes.Next() {
		switch attributes.Type() {
		case tupleAddresses:
			attributes.Nested(t.readAddresses)
		case tupleTransport:
			attributes.Nested(t.readTransport)
		}
	}
	return nil
}

func (t *tuple) readAddresses(attributes *netlink.AttributeDecoder) error {
	for attributes.Next() {
		switch attributes.Type() {
		case source4, source6:
			t.source, _ = netip.AddrFromSlice(attributes.Bytes())
		case destination4, destination6:
			t.destination, _ = netip.AddrFromSlice(attributes.Bytes())
		}
	}
	return nil
}

func (t *tuple) readTransport(attributes *netlink.AttributeDecoder) error {
	for attributes.Next() {
		switch attributes.Type() {
		case protocolNumber:
			t.protocol = attributes.Uint8()
		case icmpType, icmpv6Type:
			t.icmpType = attributes.Uint8()
		case sourcePort:
			t.sourcePort = attributes.Uint16()
		case destinationPort:
			t.destinationPort = attributes.Uint16()
		}
	}
	return nil
}
