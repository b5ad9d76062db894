package nftables

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/enforcers"
	"github.com/mudroom/mudroom/internal/nfnetlink"
)

// From linux/netfilter/nfnetlink_log.h.
const (
	logConfigMessage = unix.NFNL_SUBSYS_ULOG<<8 | 1

	logCommand, logMode, logThreshold = 1, 2, 5
	logBind, logCopyPacket            = "\x01", "\x00\x00\x01\x00\x02\x00" // the first 256 bytes

	logPacketHeader, logPayload, logPrefix, logLinkHeader = 1, 9, 10, 16
)

const logBufferSize = 4 << 20

// logReader receives denied packets from an nflog group.
type logReader struct {
	file    *os.File
	reading sync.WaitGroup
}

func listen(group uint16) (*logReader, error) {
	s, err := nfnetlink.Dial(unix.NETLINK_NETFILTER)
	if err != nil {
		return nil, err
	}
	s.GrowReadBuffer(logBufferSize)
	var m nfnetlink.Message
	m.Begin(logConfigMessage, 0, append([]byte{unix.AF_UNSPEC, unix.NFNETLINK_V0}, short(group)...)...)
	m.Put(logCommand, logBind)
	m.Put(logMode, logCopyPacket)
	m.PutNumber(logThreshold, 1)
	m.End()
	if err = s.Exchange(m.Bytes, func([]byte) {}); errors.Is(err, unix.EPERM) || errors.Is(err, unix.EBUSY) {
		err = fmt.Errorf("another program reads nflog group %d; stop it if it is Mudroom, and otherwise choose another log-group", group)
	} else if err != nil {
		err = fmt.Errorf("binding nflog group %d: %w", group, err)
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return &logReader{file: s.File("nflog")}, nil
}

func (r *logReader) start(report func(enforcers.Violation, frame), overruns *atomic.Uint64) {
	r.reading.Go(func() {
		buffer := make([]byte, 64<<10)
		for {
			n, err := r.file.Read(buffer)
			if errors.Is(err, os.ErrClosed) {
				return
			}
			if err == nil {
				err = nfnetlink.ReadAnswers(buffer[:n], func(body []byte) {
					if v, f, ours := decodeViolation(body[nfnetlink.HeaderSize:]); ours {
						v.Time = time.Now()
						report(v, f)
					}
				})
			}
			if err != nil {
				overruns.Add(1)
			}
		}
	})
}

func (r *logReader) close() error {
	if r == nil {
		return nil
	}
	defer r.reading.Wait()
	if err := r.file.Close(); !errors.Is(err, os.ErrClosed) {
		return err
	}
	return nil
}
