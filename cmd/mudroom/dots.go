package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/mudroom/mudroom/internal/dots/client"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

func newDOTSCommand() *cobra.Command {
	cmd := commandGroup(&cobra.Command{
		Use:   "dots",
		Short: "Ask a provider to stop an attack, or oversee the service's own mitigations",
		Example: `  mudroom dots request --site site.yaml 203.0.113.0/24 --protocol udp --port 53
  mudroom dots status --site site.yaml --watch
  mudroom dots withdraw --site site.yaml --all`,
	})
	addGroup(cmd, "Ask an upstream DOTS server:", newDOTSRequestCommand(), newDOTSStatusCommand(), newDOTSWithdrawCommand())
	addGroup(cmd, "Ask a provider over OpenHybrid:", newDOTSAlertCommand(), newDOTSIPListCommand())
	addGroup(cmd, "Oversee what a running service is asked for:", newDOTSListCommand(), newDOTSApproveCommand(), newDOTSRejectCommand(), newDOTSEndCommand())
	return cmd
}

func newDOTSRequestCommand() *cobra.Command {
	var f upstreamFlags
	var target targetFlags
	var scope wire.Scope
	var midText string
	var mid *uint32
	cmd := &cobra.Command{
		Use:   "request TARGET ...",
		Short: "Ask for a mitigation of the attack on addresses, prefixes, names or URIs",
		Long: `Ask the upstream DOTS server for a mitigation. It replaces any earlier request
of this client that shares an address or a name with it.

Exit status 3 means that the server keeps the request, but does not act on it.`,
		Example: `  mudroom dots request --site site.yaml 203.0.113.0/24 --protocol udp --port 53
  mudroom dots request --site site.yaml www.campus.example --lifetime 4h`,
		Args: func(cmd *cobra.Command, args []string) (err error) {
			if scope, err = target.scope(args); err == nil && cmd.Flag("mid").Changed {
				mid, err = parseMID(midText)
			}
			return err
		},
		RunE: f.withUpstream(func(ctx context.Context, u upstream) error {
			granted, err := u.Request(ctx, scope, mid)
			if err != nil {
				return err
			}
			granted.Target = scope.Target
			if err := u.printRequest(granted); err != nil {
				return err
			}
			if granted.Conflict != nil {
				say(u.stderr, "warning: %s", client.DescribeConflict(*granted.Conflict))
			}
			if isIdle(granted.Scope) {
				return exitStatus(statusPartial)
			}
			return nil
		}),
	}
	f.add(cmd)
	target.add(cmd)
	cmd.Flags().StringVar(&midText, "mid", "", "renew the request with this `NUMBER`, or give it to a new one")
	return cmd
}

// isIdle reports whether the server has said that it does not act on a request.
func isIdle(s wire.Scope) bool {
	return s.Status == wire.ExceededCapability || s.Conflict != nil && (s.Conflict.Status == wire.OtherActive || s.Conflict.Status == wire.AllInactive)
}

func newDOTSStatusCommand() *cobra.Command {
	var f upstreamFlags
	var mid *uint32
	var watch bool
	cmd := &cobra.Command{
		Use:   "status [MID]",
		Short: "Show what the upstream server does about this client's requests",
		Example: `  mudroom dots status --site site.yaml
  mudroom dots status --site site.yaml --watch --json`,
		Args: func(cmd *cobra.Command, args []string) (err error) {
			if err = cobra.MaximumNArgs(1)(cmd, args); err == nil && len(args) == 1 {
				mid, err = parseMID(args[0])
			}
			return err
		},
	}
	cmd.RunE = f.withUpstream(func(ctx context.Context, u upstream) error {
		if watch {
			ctx, stop := untilInterrupted(cmd.Context())
			defer stop()
			return u.Watch(ctx, mid, f.timeout, u.changePrinter(time.Now))
		}
		scopes, err := u.Status(ctx, mid)
		if err != nil {
			return err
		}
		return u.printStatus(scopes, "  ")
	})
	f.add(cmd)
	cmd.Flags().BoolVar(&watch, "watch", false, "go on printing each change, until interrupted or until MID ends")
	return cmd
}

func newDOTSWithdrawCommand() *cobra.Command {
	var f upstreamFlags
	var mids []uint32
	var all bool
	cmd := &cobra.Command{
		Use:   "withdraw MID ...",
		Short: "Tell the upstream server that a mitigation is no longer needed",
		Example: `  mudroom dots withdraw --site site.yaml 1798872000
  mudroom dots withdraw --site site.yaml --all`,
		Args: func(_ *cobra.Command, args []string) error {
			if all == (len(args) > 0) {
				return wrongCall("give either mids, which mudroom dots status lists, or --all")
			}
			for _, text := range args {
				mid, err := parseMID(text)
				if err != nil {
					return err
				}
				mids = appendNew(mids, *mid)
			}
			return nil
		},
		RunE: f.withUpstream(func(ctx context.Context, u upstream) error {
			if all {
				scopes, err := u.Status(ctx, nil)
				if err != nil {
					return err
				}
				for _, s := range scopes {
					mids = append(mids, *s.MID)
				}
			}
			return u.withdraw(ctx, mids, all)
		}),
	}
	f.add(cmd)
	cmd.Flags().BoolVar(&all, "all", false, "withdraw every request of this client")
	return cmd
}

// withdraw goes on past a refusal.
func (u upstream) withdraw(ctx context.Context, mids []uint32, listed bool) error {
	done, failed := []uint32{}, false
	withdraw := u.Withdraw
	if listed {
		withdraw = u.WithdrawListed
	}
	for _, mid := range mids {
		err := withdraw(ctx, mid)
		if err == nil {
			done = append(done, mid)
			continue
		}
		failed = true
		say(u.stderr, "mudroom: %v", err)
		if _, refused := errors.AsType[*client.Refusal](err); !refused && !errors.Is(err, client.ErrUnknown) {
			break
		}
	}
	if failed && len(done) == 0 {
		return exitStatus(statusFailed)
	}
	if err := u.printWithdrawn(done); err != nil || !failed {
		return err
	}
	return exitStatus(statusPartial)
}

func parseMID(text string) (*uint32, error) {
	mid, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return nil, fmt.Errorf("%.80q is not a mid, which is a number up to 4294967295; mudroom dots status lists them", text)
	}
	return new(uint32(mid)), nil
}
