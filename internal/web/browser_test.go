package web

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/mudroom/mudroom/internal/testbrowser"
	"github.com/mudroom/mudroom/internal/testenv"
)

// Chromium is slow to start, so all that needs it is here.
func TestInABrowser(t *testing.T) {
	t.Parallel()
	b := testbrowser.New(t)
	f := newFixtureOf(t, 100, lampsClaimToBeCameras(t))
	f.browseThings(t, b)
	f.browseRecords(t, b)
	newEmptyFixture(t).browseEmpty(t, b)
	newAttack(t).browse(t, b)

	if os.Getenv("MUDROOM_UPDATE") != "" {
		newFixtureOf(t, 480).signIn(b, "otto")
		b.Do(chromedp.EmulateViewport(1280, 916))
		b.See("#live", "Live")
		must(t, os.WriteFile(filepath.Join(testenv.Root(t), "docs", "images", "console.png"), testbrowser.Run(b, chromedp.CaptureScreenshot()), 0o644))
	}
}
