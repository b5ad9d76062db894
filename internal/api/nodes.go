package api

import (
	"context"
	"net/http"

	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/gate"
	"github.com/mudroom/mudroom/internal/service"
)

func (r *routes) addNodes() {
	handleJSON(r, operation("list-nodes", http.MethodGet, "/nodes", "List the services that share the database"), r.listNodes)
}

func (r *routes) listNodes(ctx context.Context, _ *struct{}) (wire.Nodes, error) {
	v := gate.From(ctx)
	nodes, err := v.Nodes(ctx)
	return wire.Nodes{Nodes: convert(nodes, nodeOf), DatabaseUp: !v.IsCutOff()}, err
}

func nodeOf(n service.Node) wire.Node {
	return wire.Node{
		Name: n.Name, Version: n.Version, Leader: n.Leader, Up: n.Up, Self: n.Self, LastSeen: n.LastSeen.UTC(), Site: n.Site, SameSite: n.SameSite,
	}
}
