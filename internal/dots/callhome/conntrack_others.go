//go:build !linux

package callhome

import "context"

// KernelTable fails: only Linux's NAT can be read.
func KernelTable(context.Context, bool, func(Flow)) error { return errNoTable }
