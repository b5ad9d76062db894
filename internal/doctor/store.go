package doctor

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/mudroom/mudroom/internal/store"
)

// minFreeMiB leaves room for the store's journal and some files.
const minFreeMiB = 200

func checkStore(ctx context.Context, s *sheet) {
	checkStateFolder(s)
	if s.Database != "" && s.Offline {
		s.add(Skipped, "database", "--offline does not connect to it", "")
		return
	}
	if s.Database == "" && s.checks[0].Status == Error {
		return
	}
	limit := s.patience()
	if s.Database == "" {
		limit *= answersPerVisit // The whole file is read.
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	found, err := store.Examine(ctx, store.Config{Dir: s.StateDir, Database: s.Database})
	switch {
	case err != nil && s.Database != "" && errors.Is(err, store.ErrUnavailable):
		// The driver's message has a line for each address that it tried.
		s.add(Error, "database", oneLine(err), "check that PostgreSQL runs and has this database, that pg_hba.conf admits this machine, and the URL's user and password")
		return
	case err != nil && ctx.Err() != nil:
		s.add(Warning, "database", fmt.Sprintf("%s was not read in %v", found.Name, limit), "raise --timeout")
		return
	case err != nil:
		s.fail("database", err, "run this as the service's user, with its --state or --database")
		return
	}
	if found.Server != nil {
		checkServer(s, found)
	}
	switch {
	case slices.ContainsFunc(s.checks[1:], func(c Check) bool { return c.Status == Error }):
	case found.Format == 0:
		s.ok("database", "%s holds no store yet; the service will make one", found.Name)
	case found.Format < found.Present:
		s.add(Note, "database", fmt.Sprintf("%s has format %d, which the service will upgrade to %d for good", found.Name, found.Format, found.Present), "run mudroom backup first")
	default:
		s.ok("database", "%s holds a store of format %d", found.Name, found.Format)
	}
}

func checkServer(s *sheet, found store.Condition) {
	server := found.Server
	for _, fault := range []struct {
		found         bool
		status        Status
		message, mend string
	}{
		{server.Major < 14, Error, fmt.Sprintf("is on PostgreSQL %d", server.Major), "upgrade the server to 14 or later"},
		{server.ReadOnly, Error, "takes no writes", "name the primary server, and turn default_transaction_read_only off"},
		{server.Encoding != "UTF8" && server.Encoding != "SQL_ASCII", Error, "has the encoding " + server.Encoding, "create it with ENCODING 'UTF8'"},
		{!server.HasSchema, Error, "has no schema that search_path names and this user may use", "create the schema, and give it to this user"},
		{server.HasSchema && !server.MayCreate && found.Format < found.Present, Error, "lets this user create no tables", "run: ALTER DATABASE NAME OWNER TO USER"},
		{!server.MayWrite, Error, "has a store that this user may not write to", "log in as the user that owns its tables"},
		{!server.Syncs, Warning, "runs with fsync off, so a power cut can lose acknowledged changes", "set fsync = on in postgresql.conf"},
	} {
		if fault.found {
			s.add(fault.status, "database", found.Name+" "+fault.message, fault.mend)
		}
	}
}

func checkStateFolder(s *sheet) {
	nearest, err := writable(s.StateDir)
	if err != nil {
		s.fail("state folder", err, "run this as the service's user, let that user own the state folder, or name another with --state")
		return
	}
	exists := nearest.path == filepath.Clean(s.StateDir)
	switch free, known := freeBytes(nearest.path); {
	case exists && nearest.Mode()&fs.ModeSticky != 0:
		s.add(Error, s.StateDir, "is shared among users", "name a folder of Mudroom's own with --state")
	case known && free>>20 < minFreeMiB:
		s.add(Warning, s.StateDir, fmt.Sprintf("its disk has %d MiB free", free>>20), "free some space, or name a folder on another disk with --state")
	case exists && os.Geteuid() == 0 && ownerOf(nearest) != 0:
		s.add(Note, s.StateDir, "belongs to another user than root, who may lack rights that passed here", "run this as the service's user too")
	case exists:
		s.ok(s.StateDir, "can be written to")
	default:
		s.ok(s.StateDir, "is not there yet, and can be made")
	}
}

type folder struct {
	fs.FileInfo
	path string
}

// writable returns a folder, or the nearest above it that exists, if this user may write there.
func writable(path string) (folder, error) {
	wanted := filepath.Clean(path)
	for path = wanted; ; path = filepath.Dir(path) {
		info, err := os.Stat(path)
		switch {
		case errors.Is(err, fs.ErrNotExist) && path != filepath.Dir(path):
			continue
		case err != nil:
			return folder{}, err
		case !info.IsDir():
			return folder{}, fmt.Errorf("%s is not a folder", path)
		}
		if err := mayWrite(path); err != nil && path != wanted {
			return folder{}, fmt.Errorf("cannot make %s in %s: %w", wanted, path, err)
		} else if err != nil {
			return folder{}, fmt.Errorf("cannot write to %s: %w", path, err)
		}
		return folder{info, path}, nil
	}
}
