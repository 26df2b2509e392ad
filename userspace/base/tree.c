#include "base/tree.h"

#include <stdbool.h>
#include <stddef.h>

enum { LOWER, HIGHER };

/* Returns the new root: the node with the key, or one that would be its neighbour. */
static struct tree_node *splay(struct tree_node *root, uint64_t key)
{
	/* The nodes that are passed on the way down, in one tree for each way that was taken. */
	struct tree_node passed = { 0 };
	struct tree_node *last[2] = { &passed, &passed };

	while (root->key != key) {
		const bool way = key > root->key;
		struct tree_node *next = root->children[way];

		if (next && next->key != key && (key > next->key) == way) {
			root->children[way] = next->children[!way];
			next->children[!way] = root;
			root = next;
			next = root->children[way];
		}
		if (!next)
			break;
		last[way]->children[way] = root;
		last[way] = root;
		root = next;
	}
	last[HIGHER]->children[HIGHER] = root->children[LOWER];
	last[LOWER]->children[LOWER] = root->children[HIGHER];
	root->children[LOWER] = passed.children[HIGHER];
	root->children[HIGHER] = passed.children[LOWER];
	return root;
}

void tree_insert(struct tree *tree, struct tree_node *node, uint64_t key)
{
	*node = (struct tree_node){ .key = key };
	if (tree->root) {
		struct tree_node *neighbour = splay(tree->root, key);
		const bool way = key > neighbour->key;

		node->children[way] = neighbour->children[way];
		node->children[!way] = neighbour;
		neighbour->children[way] = NULL;
	}
	tree->root = node;
}

void tree_remove(struct tree *tree, struct tree_node *node)
{
	splay(tree->root, node->key);
	tree->root = node->children[HIGHER];
	if (!node->children[LOWER])
		return;
	tree->root = splay(node->children[LOWER], node->key);
	tree->root->children[HIGHER] = node->children[HIGHER];
}

static struct tree_node *nearest(struct tree *tree, uint64_t key, bool side)
{
	if (!tree->root)
		return NULL;

	struct tree_node *root = tree->root = splay(tree->root, key);

	if (root->key == key || (root->key > key) == side)
		return root;
	if (root->children[side])
		root->children[side] = splay(root->children[side], key);
	return root->children[side];
}

struct tree_node *tree_at_or_below(struct tree *tree, uint64_t key)
{
	return nearest(tree, key, LOWER);
}

struct tree_node *tree_at_or_above(struct tree *tree, uint64_t key)
{
	return nearest(tree, key, HIGHER);
}
