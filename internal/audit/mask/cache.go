package mask

// The cache is bounded, should records name endless users.
const maxCacheEntries, maxCacheKeyBytes = 4096, 256

// cache remembers results, since most records repeat a few users and addresses.
type cache[V any] map[string]V

func (c cache[V]) get(key []byte, compute func([]byte) V) V {
	value, cached := c[string(key)]
	if cached {
		return value
	}
	value = compute(key)
	if len(c) == maxCacheEntries {
		clear(c)
	}
	if len(key) <= maxCacheKeyBytes {
		c[string(key)] = value
	}
	return value
}
