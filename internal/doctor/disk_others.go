//go:build !linux && !darwin

package doctor

// Only a write would tell here, and nothing may be changed.
func mayWrite(string) error { return nil }

func freeBytes(string) (free uint64, known bool) { return 0, false }
