package integration

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/internal/testcapture"
	"github.com/mudroom/mudroom/internal/testservice"
)

// attempt sends real packets, and reports whether they got through.
type attempt struct {
	name string
	try  func() bool
}

// arrives waits briefly for something to read. The kernel forwards while the
// sender is still in its system call, so a busy machine does not look like a drop.
func arrives(socket syscall.Conn) (readable bool) {
	const wait = 150 * time.Millisecond
	must(0, must(socket.SyscallConn()).Control(func(fd uintptr) {
		for {
			ready, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, int(wait.Milliseconds()))
			if !errors.Is(err, unix.EINTR) {
				readable = must(ready, err) > 0
				return
			}
		}
	}))
	return readable
}

// bind allows for a socket that was closed, but lives on in a process that another test is just starting.
func (s *scene) bind(a actor, listen func() error) {
	s.in(a, func() error {
		err := listen()
		for tries := 0; tries < 200 && errors.Is(err, unix.EADDRINUSE); tries++ {
			time.Sleep(10 * time.Millisecond)
			err = listen()
		}
		return err
	})
}

func (s *scene) listenTCP(a actor, at netip.AddrPort) (listener *net.TCPListener) {
	s.bind(a, func() (err error) {
		listener, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(at))
		return err
	})
	return listener
}

func (s *scene) listenUDP(a actor, at netip.AddrPort) (conn *net.UDPConn) {
	s.bind(a, func() (err error) {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(at))
		return err
	})
	return conn
}

func bothAttempts(protocol string, from, to actor, port uint16, try func(source netip.Addr, target netip.AddrPort) bool) (both []attempt) {
	for family, name := range []string{"IPv4", "IPv6"} {
		both = append(both, attempt{fmt.Sprintf("%s to %s, %s/%d, %s", from.name, to.name, protocol, port, name), func() bool {
			return try(from.addresses[family], netip.AddrPortFrom(to.addresses[family], port))
		}})
	}
	return both
}

// tcp opens a connection in each family.
func (s *scene) tcp(from, to actor, port uint16) []attempt {
	return bothAttempts("tcp", from, to, port, func(_ netip.Addr, target netip.AddrPort) bool {
		listener := s.listenTCP(to, target)
		defer listener.Close()
		domain, address := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Port: int(port), Addr: target.Addr().As16()})
		if target.Addr().Is4() {
			domain, address = unix.AF_INET, &unix.SockaddrInet4{Port: int(port), Addr: target.Addr().As4()}
		}
		var socket int
		s.in(from, func() (err error) {
			socket, err = unix.Socket(domain, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
			return err
		})
		defer unix.Close(socket)
		if err := unix.Connect(socket, address); !errors.Is(err, unix.EINPROGRESS) {
			s.check(err)
		}
		return arrives(listener)
	})
}

// udp sends a datagram in each family. It needs no answer, so it shows a leak one way.
func (s *scene) udp(from, to actor, port uint16) []attempt {
	return bothAttempts("udp", from, to, port, func(source netip.Addr, target netip.AddrPort) bool {
		sender, receiver := s.listenUDP(from, netip.AddrPortFrom(source, 0)), s.listenUDP(to, target)
		defer sender.Close()
		defer receiver.Close()
		must(sender.WriteToUDPAddrPort([]byte("hello"), target))
		return arrives(receiver)
	})
}

// tagged is udp with a tag for VLAN 0, which receivers take for no tag.
func (s *scene) tagged(from, to actor, port uint16) []attempt {
	send := testservice.Sender(s.t, from.Host, "eth0")
	return bothAttempts("VLAN 0, udp", from, to, port, func(source netip.Addr, target netip.AddrPort) bool {
		receiver := s.listenUDP(to, target)
		defer receiver.Close()
		frame := testservice.UDP(s.t, testcapture.NewHost(from.mac, source.String()).At(40000), testcapture.NewHost(to.mac, target.Addr().String()).At(port), []byte("hello"))
		send(slices.Insert(frame, 12, 0x81, 0, 0, 0))
		return arrives(receiver)
	})
}

// flow opens an IPv4 connection, and returns an attempt for each end to write on it.
func (s *scene) flow(from actor, fromPort uint16, to actor, port uint16) (opener, answerer []attempt) {
	listener := s.listenTCP(to, netip.AddrPortFrom(to.addresses[0], port))
	defer listener.Close()
	var near net.Conn
	s.in(from, func() (err error) {
		dialer := net.Dialer{Timeout: 20 * time.Second, LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(from.addresses[0], fromPort))}
		near, err = dialer.Dial("tcp", listener.Addr().String())
		return err
	})
	far := must(listener.Accept())
	s.t.Cleanup(func() { near.Close(); far.Close() })
	write := func(who actor, writer, reader net.Conn) []attempt {
		return []attempt{{fmt.Sprintf("%s writes on the connection that %s opened", who.name, from.name), func() bool {
			must(writer.Write([]byte("x")))
			return arrives(reader.(syscall.Conn)) && must(reader.Read(make([]byte, 1024))) > 0
		}}}
	}
	return write(from, near, far), write(to, far, near)
}

// passes waits for each attempt to get through.
func (s *scene) passes(attempts ...[]attempt) {
	s.t.Helper()
	for _, a := range slices.Concat(attempts...) {
		s.Await(a.name+" to pass", a.try)
		s.say("  passes   %s", a.name)
	}
}

// stops wants each attempt to fail at its first try.
func (s *scene) stops(attempts ...[]attempt) {
	s.t.Helper()
	for _, a := range slices.Concat(attempts...) {
		if a.try() {
			s.t.Errorf("%s got through", a.name)
			continue
		}
		s.say("  blocked  %s", a.name)
	}
}

// blocks is stops for attempts that can be made again, when the rules are gone.
func (s *scene) blocks(attempts ...[]attempt) {
	s.t.Helper()
	s.stops(attempts...)
	s.blocked = append(s.blocked, slices.Concat(attempts...)...)
}

// comesToBlock gives a change the time to reach the kernel.
func (s *scene) comesToBlock(attempts []attempt) {
	s.t.Helper()
	s.Await(attempts[0].name+" to be blocked", func() bool { return !attempts[0].try() })
	s.blocks(attempts)
}
