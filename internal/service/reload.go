package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/mudroom/mudroom/internal/inventory"
	"github.com/mudroom/mudroom/internal/names"
	"github.com/mudroom/mudroom/internal/pipeline"
	"github.com/mudroom/mudroom/internal/refresh"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

// inputs are the operator's files, read together so that all apply or none.
type inputs struct {
	// site is file with the stored additions.
	file, site *site.Site
	resolver   names.Resolver
	files      refresh.Settings
	// fingerprint is "" unless there can be other nodes.
	fingerprint string
	// inventory is let go once identity has it.
	inventory *inventory.Inventory
}

func (s *Service) readInputs() (in *inputs, err error) {
	in = &inputs{}
	if in.site, err = s.config.LoadSite(); err != nil {
		return nil, err
	}
	in.file = in.site
	if s.config.Database != "" {
		in.fingerprint = fingerprint(in.file)
	}
	hosts, err := names.ReadHosts(in.site.Hosts)
	if err != nil {
		return nil, err
	}
	in.resolver = names.Resolver{Hosts: hosts, Servers: in.site.Resolvers, Offline: s.config.Offline, Dial: s.config.Dial}
	// A service's user often has no home, and so no cache folder of its own.
	cached := *in.site
	cached.Cache = cmp.Or(cached.Cache, filepath.Join(s.config.StateDir, "cache"))
	network := pipeline.Network{Lookup: s.config.Lookup, Dial: s.config.Dial}
	if in.files, err = refresh.SettingsFor(&cached, hosts, network, s.config.Offline, s.config.Now); err != nil {
		return nil, err
	}
	if in.inventory, err = in.site.ReadInventory(); err != nil {
		return nil, err
	}
	for _, trouble := range in.files.Fetcher.Warnings() {
		s.config.Log.Warn("a file of the site's has a problem", "problem", trouble)
	}
	for _, problem := range in.inventory.Problems {
		s.config.Log.Warn("the inventory has a problem", "problem", problem.String())
	}
	if in.site.Unknown != site.UnknownAllow && len(in.site.ThingNetworks) == 0 {
		s.config.Log.Warn("unknown applies to no host, since the site names no thing-networks")
	}
	if inside := in.site.ConfinedServers(); len(inside) > 0 {
		s.config.Log.Warn("unknown cuts off these servers unless they are this machine or have a MUD URL; take them out of thing-networks", "servers", inside)
	}
	return in, nil
}

// Reload reads the site again. After an error the old one stays.
func (s *Service) Reload(ctx context.Context, actor string) error {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	if s.closed.Load() {
		return store.ErrClosed
	}
	err := s.reload()
	if s.siteRefused.Store(err != nil); err != nil {
		s.refusedReloads.Add(1)
		s.config.Log.Error("the reload is refused, and the old site stays", "error", err)
		return errors.Join(err, s.emit(ctx, actor, s.ownEvent(store.SiteRefused, "the old site stays: "+err.Error())))
	}
	s.reloads.Add(1)
	s.store.Announce(s.self())
	s.await(ctx)
	s.config.Log.Info("reloaded")
	if err = cmp.Or(s.things.Flush(ctx), s.recordReload(ctx, actor)); err != nil {
		s.config.Log.Error("the new site applies, but is not stored yet", "error", err)
	}
	return err
}

// reloadRecords has one record, by which a reload on any node makes the leader try failing files again.
const reloadRecords store.RecordKind = "reload"

func (s *Service) recordReload(ctx context.Context, actor string) error {
	return s.store.Write(ctx, actor, func(tx *store.Tx) error {
		if tx.Emit(s.ownEvent(store.SiteReloaded, "reloaded")); s.store.Shared() {
			tx.PutRecord(reloadRecords, "last", struct{}{})
		}
		return nil
	})
}

func (s *Service) takeInReload(context.Context, *store.Changes) error {
	s.files.LookAgain()
	return nil
}

func (s *Service) reload() error {
	in, err := s.readInputs()
	if err != nil {
		return err
	}
	in.site = s.additions.Load().addTo(in.file, s.config.Now())
	if i := slices.IndexFunc(in.inventory.Problems, func(p inventory.Problem) bool { return p.Lost }); i >= 0 {
		return errors.New(in.inventory.Problems[i].String())
	}
	if !slices.Equal(in.site.Enforcers, s.Site().Enforcers) {
		return fmt.Errorf("%s: the key enforcers has changed, which needs a restart", in.site.Path)
	}
	if !slices.Equal(in.site.Push.Syslog, s.Site().Push.Syslog) {
		return fmt.Errorf("%s: the key syslog has changed, which needs a restart", in.site.Path)
	}
	commitDOTS, err := s.prepareDOTS(in.site)
	if err != nil {
		return err
	}
	if err := s.reloadRadius(in.site); err != nil {
		return err
	}
	if err := s.watcher.Reload(in.site); err != nil {
		return errors.Join(err, s.reloadRadius(s.Site()))
	}
	// A new row must not be enforced under the old site's rules.
	s.reconciler.Together(func() {
		s.names.Reload(in.resolver, in.site.Refresh.DNSGrace)
		s.followServers(in.site)
		s.files.Reload(in.files)
		s.fleet.List(in.inventory)
		s.things.Reload(in.site, in.inventory)
		s.reconciler.Reload(in.site)
	})
	in.inventory = nil
	s.inputs.Store(in)
	s.reloadSyslog()
	commitDOTS()
	return nil
}
