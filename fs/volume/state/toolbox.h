/* Each change borrows a batch and an encoder. A few are kept, since their buffers are large. */
#ifndef FS_VOLUME_STATE_TOOLBOX_H
#define FS_VOLUME_STATE_TOOLBOX_H

#include "engine/base/mutex.h"
#include "fs/volume/records/codec.h"

enum {
    TOOLS_KEPT = 8
};

struct tools {
    struct store_batch *batch;
    struct encoder *encoder;
};

struct toolbox {
    struct store *store;
    const struct dictionaries *dictionaries;
    struct mutex lock;
    pthread_cond_t returned;
    uint32_t level GUARDED_BY(&lock);
    uint32_t count GUARDED_BY(&lock);
    struct tools idle[TOOLS_KEPT] GUARDED_BY(&lock);
};

/* Makes the first tools. Call toolbox_destroy() even if this fails, and before the store closes. */
int toolbox_init(struct toolbox *box, struct store *store, const struct dictionaries *dictionaries,
                 uint32_t level);
void toolbox_destroy(struct toolbox *box);
/* Without the memory for new tools, it waits for some that are in use. */
struct tools toolbox_borrow(struct toolbox *box);
/* The batch must be empty. */
void toolbox_return(struct toolbox *box, struct tools tools);
/* For the only borrower, which replaces its own encoder. */
void toolbox_set_level(struct toolbox *box, uint32_t level);

#endif
