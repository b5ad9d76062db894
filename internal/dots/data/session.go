package data

import (
	"context"
	"errors"
	"net/http"
	"sync"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/restconf/protocol"
	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

// session is one request of a customer. It reads only that customer's data, so
// it needs no rights on single nodes.
type session struct {
	sync.Locker
	server *Server
	party  dots.Party
	header http.Header
	// named is the cuid that the request has named, if any.
	named string
	// seen holds each client as it was first read, which is what an edit rests on.
	seen map[string]dots.Filters
}

var _ protocol.Lessor = (*session)(nil)

func (*session) MayRun(string, string) bool              { return true }
func (*session) May(protocol.Access, yangdata.Path) bool { return true }
func (*session) CountRefusedWrite()                      {}
func (*session) Holds() bool                             { return true }

// The modules have no operations and no notifications, and Renew does the writing.

func (*session) Write(context.Context, *yangdata.Node, *yangdata.Node) error {
	return errors.ErrUnsupported
}

func (*session) Invoke(context.Context, string, *yangdata.Node, *yangdata.Node) error {
	return errors.ErrUnsupported
}

func (*session) Subscribe(context.Context, *yangdata.Schema, protocol.Subscription) (protocol.Feed, error) {
	return nil, errors.ErrUnsupported
}

func (s *session) client(cuid string) dots.Client { return dots.Client{Party: s.party, CUID: cuid} }

// refuse turns an error of the Registry, which may be nil, into one of RESTCONF.
func (s *session) refuse(err error) error {
	if err == nil || errors.Is(err, protocol.ErrChanged) {
		return err
	}
	return s.server.errorOf(s.header, err)
}
