package data

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/telemetry"
	"github.com/mudroom/mudroom/internal/restconf/protocol"
	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

// edit is one node as it was, as it is to be, and as the request named it. Each may be nil.
type edit struct{ before, after, sent *yangdata.Node }

func (e edit) child(name string) edit {
	return edit{e.before.Child(name), e.after.Child(name), e.sent.Child(name)}
}

// entries returns those of a list in their new order, and then those that are removed.
func (e edit) entries(list string) (entries []edit) {
	before, after, sent := e.before.Index(), e.after.Index(), e.sent.Index()
	for _, n := range e.after.Named(list) {
		entries = append(entries, edit{before[n.ID()], n, sent[n.ID()]})
	}
	for _, n := range e.before.Named(list) {
		if after[n.ID()] == nil {
			entries = append(entries, edit{before: n})
		}
	}
	return entries
}

func (e edit) isIdle() bool { return e.sent == nil && e.before.Equal(e.after) }

// Renew stores an edit. What the request names gets a new lifetime, even if it is
// unchanged (RFC 8783 §7.2).
func (s *session) Renew(ctx context.Context, before, after, sent *yangdata.Node) error {
	top := edit{before, after, sent}.child("ietf-dots-data-channel:dots-data")
	clients := slices.DeleteFunc(top.entries("dots-client"), edit.isIdle)
	if len(clients) > 1 {
		return s.refuse(errSeveralClients())
	}
	var err error
	switch {
	case len(clients) == 0:
	case clients[0].after == nil:
		err = s.deregister(ctx, s.client(clients[0].before.Get("cuid")))
	default:
		err = s.writeClient(ctx, yangdata.Path{top.after, clients[0].after}, clients[0])
	}
	if errors.Is(err, protocol.ErrChanged) {
		clear(s.seen)
	}
	return err
}

// errSeveralClients obeys RFC 8783 §5.1, and makes every edit one change of the Registry.
func errSeveralClients() error {
	return dots.Refuse(dots.Invalid, "this request reaches several clients, and may reach one; name it in the path")
}

// deregister ends the registration last, so that a request that fails halfway can be sent again.
func (s *session) deregister(ctx context.Context, client dots.Client) error {
	if err := s.server.config.Telemetry.Forget(ctx, client); err != nil {
		return s.refuse(err)
	}
	return s.refuse(s.server.config.Registry.Edit(ctx, client, func(filters *dots.Filters) error {
		filters.Registered = false
		return nil
	}))
}

func (s *session) writeClient(ctx context.Context, at yangdata.Path, e edit) error {
	client := s.client(e.after.Get("cuid"))
	client.CDID = e.after.Get("cdid")
	old := s.seen[client.CUID]
	aliases, err := edited(at, e.child("aliases"), "alias", old.Aliases, func(alias dots.Alias) string { return alias.Name }, aliasOf)
	if err != nil {
		return err
	}
	acls, err := edited(at, e.child("acls"), "acl", old.ACLs, func(acl dots.ACL) string { return acl.Name }, aclOf)
	if err != nil {
		return err
	}
	oldMapping, mapping := mappingOf(e.before), mappingOf(e.after)
	// The mapping is stored apart. It goes first, since it filters nothing and so can be taken back unseen.
	if err := s.swapMapping(ctx, client, oldMapping, mapping); err != nil {
		return s.refuse(err)
	}
	err = s.server.config.Registry.Edit(ctx, client, func(filters *dots.Filters) error {
		if !sameFilters(*filters, old) {
			return protocol.ErrChanged
		}
		filters.Registered, filters.Aliases, filters.ACLs = true, slices.Clone(aliases), slices.Clone(acls)
		return nil
	})
	if err != nil {
		if stuck := s.swapMapping(context.WithoutCancel(ctx), client, mapping, oldMapping); stuck != nil {
			s.server.config.Log.Warn("the attack mapping of a refused DOTS request stays stored", "customer", s.party.Name, "error", stuck)
		}
	}
	return s.refuse(err)
}

// edited returns a client's aliases or ACLs after an edit: those that it reaches
// are read anew, and the others stay as they are stored.
func edited[T any](
	client yangdata.Path, container edit, list string, stored []T, nameOf func(T) string, read func(yangdata.Path) (T, error),
) (next []T, err error) {
	byName := map[string]T{}
	for _, item := range stored {
		byName[nameOf(item)] = item
	}
	for _, entry := range container.entries(list) {
		if entry.after == nil {
			continue
		}
		item := byName[entry.after.Get("name")]
		if !entry.isIdle() {
			if item, err = read(client.With(container.after).With(entry.after)); err != nil {
				return nil, err
			}
		}
		next = append(next, item)
	}
	return next, nil
}

// sameFilters is false if another node, filter control or an expiry has come between.
func sameFilters(a, b dots.Filters) bool {
	sameAlias := func(a, b dots.Alias) bool { return a.Name == b.Name && bytes.Equal(a.Sent, b.Sent) }
	sameACL := func(a, b dots.ACL) bool {
		return a.Name == b.Name && a.Activation == b.Activation && bytes.Equal(a.Sent, b.Sent)
	}
	return a.Registered == b.Registered && slices.EqualFunc(a.Aliases, b.Aliases, sameAlias) && slices.EqualFunc(a.ACLs, b.ACLs, sameACL)
}

func (s *session) swapMapping(ctx context.Context, client dots.Client, old, next []telemetry.Vendor) error {
	if sameMapping(old, next) {
		return nil
	}
	return s.server.config.Telemetry.ChangeMapping(ctx, client, func(stored []telemetry.Vendor) ([]telemetry.Vendor, error) {
		if !sameMapping(stored, old) {
			return nil, protocol.ErrChanged
		}
		return next, nil
	})
}
