package bench

import (
	"testing"

	"github.com/mudroom/mudroom/internal/campus"
)

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// startCampus returns a campus that lasts as long as the test.
func startCampus(tb testing.TB, config campus.Config) *campus.Campus {
	config.Dir = tb.TempDir()
	c, err := campus.Start(tb.Context(), config)
	check(tb, err)
	tb.Cleanup(c.Close)
	return c
}
