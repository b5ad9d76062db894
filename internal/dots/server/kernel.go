package server

import (
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"

	"github.com/mudroom/mudroom/internal/dots/blocker/nft"
	"github.com/mudroom/mudroom/internal/dots/dispatch"
	"github.com/mudroom/mudroom/internal/site"
)

// markFile is in the state folder while the kernel may hold DOTS rules of that folder's service.
const markFile = "dots-in-kernel"

// SettleKernel is for each start, with or without DOTS. If the kernel is no longer
// a blocker, it removes the rules that nothing would ever end. A service that never
// used the kernel, such as a demonstration, leaves another's rules alone.
func SettleKernel(settings *site.DOTS, stateDir string, log *slog.Logger) {
	mark := filepath.Join(stateDir, markFile)
	if IsWanted(settings) && settings.UsesKernel() {
		if err := os.WriteFile(mark, nil, 0o600); err != nil {
			log.Warn("DOTS rules will stay in the kernel if its blocker is taken out of the site file", "error", err)
		}
		return
	}
	if _, err := os.Stat(mark); errors.Is(err, fs.ErrNotExist) {
		return
	}
	if err := nft.Remove(); err != nil {
		log.Error("old DOTS rules may be in the kernel; remove them with: nft delete table inet "+nft.Table, "error", err)
		return
	}
	log.Info("the kernel is no longer a DOTS blocker, so its DOTS rules are removed")
	_ = os.Remove(mark) // If it stays, the next start finds nothing to remove.
}

// spareOwnPorts keeps a target that holds this machine's address from cutting off
// whoever would withdraw it, or what tells the service of its things.
func (s *Server) spareOwnPorts(devices []dispatch.Device) {
	signal, data := s.Addresses()
	for _, device := range devices {
		if kernel, ok := device.Blocker.(*nft.Blocker); ok {
			kernel.Spare(slices.Concat(signal, data, s.config.OtherPorts))
		}
	}
}
