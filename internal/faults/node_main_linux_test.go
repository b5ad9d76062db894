package faults

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/api"
	"github.com/mudroom/mudroom/internal/campus"
	"github.com/mudroom/mudroom/internal/push"
	mudroom "github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/site"
)

// nodeVariable makes this program a node, and holds its nodeConfig.
const nodeVariable = "MUDROOM_FAULTS_NODE"

type nodeConfig struct {
	Name, Site, StateDir, Database string
	// Skew is how far its clock is ahead.
	Skew time.Duration
}

// order is a line of a node's standard input. It prints a line when it has obeyed.
type order struct {
	Skew   time.Duration
	Reload bool
}

func TestMain(m *testing.M) {
	if text := os.Getenv(nodeVariable); text == "" {
		m.Run()
	} else if err := serve(text); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// serve is "mudroom serve" with a clock that can be set, and its name in its logins to switches.
// It prints the API's URL, and stops when its standard input ends.
func serve(text string) error {
	var config nodeConfig
	if err := json.Unmarshal([]byte(text), &config); err != nil {
		return err
	}
	var skew atomic.Int64
	skew.Store(int64(config.Skew))
	node := mudroom.Config{
		Node: config.Name, StateDir: config.StateDir, Database: config.Database,
		LoadSite: func() (*site.Site, error) { return site.Load(config.Site) },
		Now:      func() time.Time { return time.Now().Add(time.Duration(skew.Load())) },
		OpenSwitch: func(ctx context.Context, s site.Switch) (push.Session, error) {
			s.User += "@" + config.Name
			return campus.OpenSwitch(ctx, s)
		},
	}
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	door := api.Config{Listen: "127.0.0.1:0", StateDir: config.StateDir, Log: slog.New(slog.NewTextHandler(os.Stderr, nil))}
	return api.Run(ctx, door, node, func(running *mudroom.Service, url string) error {
		go func() {
			defer stop()
			for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
				var o order
				err := json.Unmarshal(lines.Bytes(), &o)
				if skew.Store(int64(o.Skew)); err == nil && o.Reload {
					err = running.Reload(ctx, "sighup")
				}
				fmt.Printf("%q\n", fmt.Sprint(err))
			}
		}()
		_, err := fmt.Println(url)
		return err
	})
}
