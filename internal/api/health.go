package api

import (
	"context"
	"fmt"
	"net/http"

	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/gate"
)

func (r *routes) addHealth(mux *table) {
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, request *http.Request) {
		ready := r.serving
		if request.URL.Query().Has("writable") {
			ready = r.ready
		}
		if ready() != nil {
			// Anybody may ask, and the cause can name hosts and paths.
			writeProblem(w, http.StatusServiceUnavailable, "the service is not ready; its log and "+prefix+"/status say why")
			return
		}
		fmt.Fprintln(w, "ready")
	})
	handleJSON(r, operation("status", http.MethodGet, "/status", "Say whether the service is ready, and if not, why"), r.status)
}

func (r *routes) status(ctx context.Context, _ *struct{}) (wire.Status, error) {
	h, err := gate.From(ctx).Health()
	return wire.Status{Version: r.version, Ready: h.Ready, Why: h.Why, Enforcing: h.Enforcing, Devices: h.Things, Models: h.Models}, err
}
