//go:build !linux

package doctor

import (
	"context"
	"errors"
)

var errNotLinux = errors.New("this is not Linux")

func tryListingTables() error { return errNotLinux }

func tryPacketSocket() error { return errNotLinux }

// The privileges' area says that an enforcer needs Linux.
func checkKernel(context.Context, *sheet) {}

// TryKernel fails, since only Linux can enforce.
func TryKernel(context.Context) error { return errNotLinux }
