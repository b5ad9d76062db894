package transporttest

import (
	"net"
	"net/netip"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/testenv"
)

// Libcoap runs libcoap's example server on loopback until the test ends, and
// returns its address for DTLS and TLS. It keeps what is PUT, and gives it back.
func Libcoap(tb testing.TB, files transport.Files, key string) netip.AddrPort {
	program, loopback := testenv.Program(tb, "coap-server-openssl"), netip.MustParseAddr("127.0.0.1")
	// It needs two ports in a row, each for UDP and TCP, and cannot pick them itself.
	for range 20 {
		probe, err := net.ListenTCP("tcp", &net.TCPAddr{IP: loopback.AsSlice()})
		if err != nil {
			tb.Fatal(err)
		}
		port := probe.Addr().(*net.TCPAddr).AddrPort().Port()
		probe.Close()
		if !free(loopback, port-1) || !free(loopback, port) {
			continue
		}
		var output strings.Builder
		server := exec.CommandContext(tb.Context(), program, "-A", loopback.String(), "-p", strconv.Itoa(int(port-1)), "-d", "10",
			"-c", files.Cert, "-j", files.Key, "-C", files.CAs[0], "-k", key)
		server.Stdout, server.Stderr = &output, &output
		if err := server.Start(); err != nil {
			tb.Fatal(err)
		}
		tb.Cleanup(func() {
			if _ = server.Wait(); tb.Failed() {
				tb.Log(output.String())
			}
		})
		address := netip.AddrPortFrom(loopback, port)
		testenv.Await(tb, "libcoap to listen", func() bool {
			conn, err := net.DialTCP("tcp", nil, net.TCPAddrFromAddrPort(address))
			return err == nil && conn.Close() == nil
		})
		return address
	}
	tb.Fatal("no two ports in a row are free")
	return netip.AddrPort{}
}

func free(addr netip.Addr, port uint16) bool {
	address := netip.AddrPortFrom(addr, port)
	udp, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(address))
	if err != nil {
		return false
	}
	defer udp.Close()
	tcp, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(address))
	return err == nil && tcp.Close() == nil
}
