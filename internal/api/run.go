package api

import (
	"context"
	"errors"
	"net"

	"github.com/mudroom/mudroom/internal/service"
)

// Run runs a whole node, the service behind its API, until ctx ends. It calls
// opened before it answers the first request.
func Run(ctx context.Context, config Config, node service.Config, opened func(running *service.Service, url string) error) error {
	server, err := Listen(config)
	if err != nil {
		return err
	}
	defer server.Close()
	log := server.config.Log
	node.Log, node.Version = log, config.Version
	node.API = server.listener.Addr().(*net.TCPAddr).AddrPort()
	running, err := service.Open(ctx, node)
	if errors.Is(err, context.Canceled) && ctx.Err() != nil {
		log.Info("stopped while starting; any rules stay in force")
		return nil
	}
	if err != nil {
		return err
	}
	if err := opened(running, server.URL()); err != nil {
		return errors.Join(err, running.Close())
	}
	log.Info("ready", "url", server.URL(), "state", config.StateDir, "things", running.Stats().Identity.Things)
	err = errors.Join(server.Serve(ctx, running), running.Close())
	log.Info("stopped; any rules stay in force")
	return err
}
