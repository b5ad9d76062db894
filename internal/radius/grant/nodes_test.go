package grant_test

import (
	"context"
	"slices"
	"sync"
	"testing"

	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
)

// newNodes returns two running nodes on one PostgreSQL, which have one thing.
func newNodes(t *testing.T, client string) (nodes [2]*campus) {
	t.Parallel()
	config := storetest.Postgres(t)
	for i := range nodes {
		c := newCampus(t, []string{client}, "")
		c.store, nodes[i] = storetest.Open(t, config), c
		c.start()
		c.put(1, 0)
		ctx, cancel := context.WithCancel(context.Background())
		var running sync.WaitGroup
		running.Go(func() { c.Run(ctx) })
		t.Cleanup(func() {
			cancel()
			running.Wait()
		})
	}
	return nodes
}

func TestEitherNodeServesTheDownloadsThatTheOtherHasNamed(t *testing.T) {
	nodes := newNodes(t, "dialect: cisco-dacl")
	for i, c := range nodes {
		c.publish(0, clouds(2+i)...)
		c.step()
	}
	for i, c := range nodes {
		name := downloadName(c.For(macOf(1), c.client(0)))
		want, _ := c.Download(name)
		testenv.Await(t, name, func() bool {
			got, found := nodes[1-i].Download(name)
			return found && slices.Equal(got, want)
		})
	}
}

func TestANodeStoresAgainADownloadThatItUsesAndAnotherHasDropped(t *testing.T) {
	nodes := newNodes(t, "dialect: cisco-dacl")
	c, other := nodes[0], nodes[1].store
	c.publish(0, clouds(2)...)
	c.step()
	name := downloadName(c.For(macOf(1), c.client(0)))
	isStored := func() bool {
		_, found, err := store.Record[struct{}](t.Context(), other, "radius-download", name)
		return found && err == nil
	}
	testenv.Await(t, "the download", isStored)
	if err := other.Write(t.Context(), "test", func(tx *store.Tx) error { tx.DeleteRecord("radius-download", name); return nil }); err != nil {
		t.Fatal(err)
	}
	testenv.Await(t, "the download to come back", isStored)
}

func TestALastGoodPolicyIsTheLatestOfAnyNode(t *testing.T) {
	nodes := newNodes(t, "dialect: rfc4849")
	ahead, behind := nodes[0], nodes[1]
	// The node that is behind never sees the version that withdraws the second cloud.
	for _, version := range []struct {
		*campus
		clouds int
	}{{behind, 2}, {ahead, 1}} {
		writes := version.store.Stats().Writes
		version.publish(0, clouds(version.clouds)...)
		version.step()
		testenv.Await(t, "the policy to be stored", func() bool { return version.store.Stats().Writes > writes })
		for _, c := range nodes {
			if err := c.store.CatchUp(t.Context()); err != nil {
				t.Fatal(err)
			}
		}
	}
	behind.publish(0, clouds(120)...)
	behind.step()
	behind.expect(1, cloudAddress(1), true)
	behind.expect(1, cloudAddress(2), false)
}
