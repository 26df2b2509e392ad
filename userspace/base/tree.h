/* An intrusive splay tree of distinct integer keys. A zeroed struct is empty. Calls take amortised
 * logarithmic time whatever the keys, and constant time near the key that was used last. */
#pragma once

#include <stdint.h>

struct tree_node {
	struct tree_node *children[2]; /* with lower keys, and with higher ones */
	uint64_t key;
};

struct tree {
	struct tree_node *root;
};

/* The key must not be in the tree yet. */
void tree_insert(struct tree *tree, struct tree_node *node, uint64_t key);
void tree_remove(struct tree *tree, struct tree_node *node);
/* The node with the key, or else the nearest on that side of it, or NULL. */
struct tree_node *tree_at_or_below(struct tree *tree, uint64_t key);
struct tree_node *tree_at_or_above(struct tree *tree, uint64_t key);
