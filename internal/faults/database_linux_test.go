package faults

import (
	"bytes"
	"os"
	"syscall"
)

// troubleDatabase returns what waits until each node has refused a write since, and what says that the trouble is over.
func (c *cluster) troubleDatabase() (awaitRefusals, recovered func()) {
	c.databaseTroubles.Add(1)
	before := map[*node]int64{}
	for _, n := range c.nodes {
		before[n] = n.refusals.Load()
	}
	awaitRefusals = func() {
		for _, n := range c.nodes {
			c.await("a refusal by "+n.Name, func() string { return unless(n.refusals.Load() > before[n], "there is none") })
		}
	}
	return awaitRefusals, func() {
		c.awaitWrites()
		c.databaseTroubles.Add(1)
	}
}

// restartPostgres stops it in order, or at once, after which it must replay its log.
func (c *cluster) restartPostgres() {
	first := c.postgres.started()
	awaitRefusals, recovered := c.troubleDatabase()
	c.postgres.end(c.t, pick(c.random, []syscall.Signal{syscall.SIGINT, syscall.SIGQUIT}))
	awaitRefusals()
	c.awaitAnswers()
	if c.postgres.start(); !c.postgres.started().After(first) {
		c.t.Fatal("it is the same server")
	}
	recovered()
}

// fillDisk takes the room of the database, and of both nodes' state folders.
func (c *cluster) fillDisk() {
	complaints := func() int {
		log, _ := os.ReadFile(c.postgres.log)
		return bytes.Count(log, []byte("No space left on device"))
	}
	before := complaints()
	awaitRefusals, recovered := c.troubleDatabase()
	c.await("PostgreSQL to run out of room", func() string {
		c.disk.fill()
		return unless(complaints() > before, "it has not complained")
	})
	awaitRefusals()
	c.awaitAnswers()
	c.disk.free()
	c.postgres.start()
	recovered()
}
