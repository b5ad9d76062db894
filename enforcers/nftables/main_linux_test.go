package nftables_test

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"testing"
)

// TestMain leaves the example out where it cannot run, since an example cannot skip itself.
func TestMain(m *testing.M) {
	probe := exec.Command("unshare", "--net", "sh", "-c", "command -v ip && command -v sysctl && nft list tables")
	if os.Getenv("MUDROOM_NO_SKIP") == "" && probe.Run() != nil {
		fmt.Println("skipping Example: it needs the right to create network namespaces, ip, sysctl and nft")
		must(flag.Set("test.skip", "^Example$"))
	}
	m.Run()
}
