#include "contrib/python/extension/handle.h"

#include <errno.h>
#include <unistd.h>

/* Changes only in a new child, which has one thread. */
static uint64_t forks;
static _Thread_local struct call *current_call;
static PyObject *make_error;

static void count_fork(void)
{
    forks++;
}

bool handles_prepare(void)
{
    if (pthread_atfork(NULL, NULL, count_fork) != 0) {
        PyErr_NoMemory();
        return false;
    }
    PyObject *errors = PyImport_ImportModule("phfs._errors");
    make_error = errors != NULL ? PyObject_GetAttrString(errors, "make_error") : NULL;
    Py_XDECREF(errors);
    return make_error != NULL;
}

/* ---- Errors ---- */

static void report(void *context, const char *line)
{
    struct handle *self = context;
    if (current_call == NULL) {
        /* A thread's first line has the cause, and its others follow from that. */
        static _Thread_local bool has_reported;
        mutex_lock(&self->lock);
        if (!has_reported || self->explanation[0] == '\0')
            snprintf(self->explanation, sizeof self->explanation, "%s", line);
        has_reported = true;
        mutex_unlock(&self->lock);
    } else if (current_call->explanation[0] == '\0') {
        snprintf(current_call->explanation, sizeof current_call->explanation, "%s", line);
    }
}

struct phfs_volume_options handle_options(struct handle *self)
{
    return (struct phfs_volume_options){
        .size = sizeof(struct phfs_volume_options), .report = report, .report_context = self};
}

static void take_other_threads_explanation(struct call *call)
{
    struct handle *root = call->handle;
    while (root->parent != NULL)
        root = root->parent;
    mutex_lock(&root->lock);
    memcpy(call->explanation, root->explanation, sizeof call->explanation);
    root->explanation[0] = '\0';
    mutex_unlock(&root->lock);
}

PyObject *call_error(struct call *call, int result, enum subject subject, PyObject *label)
{
    /* Whatever was reported during such a failure is about some other file. */
    const bool is_plain =
        subject != ABOUT_IMAGE && (result == -ENOENT || result == -ENOTDIR || result == -EISDIR);
    if (!is_plain && call->explanation[0] == '\0')
        take_other_threads_explanation(call);
    return PyObject_CallFunction(make_error, "iyOi", -result, is_plain ? "" : call->explanation,
                                 label != NULL ? label : call->handle->label, (int)subject);
}

PyObject *raise_error(PyObject *error)
{
    if (error != NULL)
        PyErr_SetObject((PyObject *)Py_TYPE(error), error);
    Py_XDECREF(error);
    return NULL;
}

/* ---- The tree of handles ---- */

static void forget_object(struct handle *self) UNSHARED
{
    self->forks = forks;
    self->object = NULL;
    self->calls = 0;
    self->first_child = NULL;
    self->link = NULL;
    self->lock = (struct mutex)MUTEX_INITIALIZER;
    self->explanation[0] = '\0';
}

static void notice_fork(struct handle *self)
{
    for (; self != NULL; self = self->parent)
        if (self->forks != forks)
            forget_object(self);
}

static const struct handle *closed_ancestor(const struct handle *self)
{
    while (self != NULL && !atomic_load_explicit(&self->is_closed, memory_order_relaxed))
        self = self->parent;
    return self;
}

static bool check_open(const struct handle *self)
{
    if (self->kind == NULL) {
        PyErr_SetString(PyExc_ValueError, "the object's __init__() has not been called");
        return false;
    }
    const struct handle *closed = closed_ancestor(self);
    if (closed != NULL)
        PyErr_Format(PyExc_ValueError, "the %s %R is closed", closed->kind->noun, closed->label);
    return closed == NULL;
}

static void hold(struct handle *self)
{
    for (; self != NULL; self = self->parent)
        self->calls++;
}

static void let_go(struct handle *self)
{
    for (; self != NULL; self = self->parent)
        self->calls--;
}

static void join_parent(struct handle *self)
{
    self->link = &self->parent->first_child;
    self->next_sibling = *self->link;
    if (self->next_sibling != NULL)
        self->next_sibling->link = &self->next_sibling;
    *self->link = self;
}

static void leave_parent(struct handle *self)
{
    *self->link = self->next_sibling;
    if (self->next_sibling != NULL)
        self->next_sibling->link = self->link;
    self->link = NULL;
}

/* Another thread may free `self` meanwhile, unless the caller has a reference. */
static int close_object(const struct handle *self, void *object)
{
    const struct handle_kind *kind = self->kind;
    struct handle *parent = self->parent;
    Py_XINCREF((PyObject *)parent);
    hold(parent);
    PyThreadState *thread = PyEval_SaveThread();
    const int result = kind->close(object);
    PyEval_RestoreThread(thread);
    let_go(parent);
    Py_XDECREF((PyObject *)parent);
    return result;
}

/* It must have no calls and no children. */
static int disconnect(struct handle *self)
{
    void *object = self->object;
    self->object = NULL;
    if (self->link != NULL)
        leave_parent(self);
    return object != NULL ? close_object(self, object) : 0;
}

/* ---- Calls ---- */

static int has_given_up(void *context)
{
    struct call *call = context;
    if (call->has_raised || closed_ancestor(call->handle) != NULL)
        return 1;
    PyEval_RestoreThread(call->thread);
    call->has_raised = PyErr_CheckSignals() != 0;
    call->thread = PyEval_SaveThread();
    return call->has_raised;
}

static void enter_library(struct call *call, struct handle *handle)
{
    call->handle = handle;
    call->has_raised = false;
    call->explanation[0] = '\0';
    hold(handle);
    current_call = call;
    phfs_volume_cancel_when(has_given_up, call);
    call->thread = PyEval_SaveThread();
}

static void leave_library(struct call *call)
{
    phfs_volume_cancel_when(NULL, NULL);
    current_call = NULL;
    PyEval_RestoreThread(call->thread);
}

static bool judge(struct call *call, int result, enum subject subject, PyObject *label)
{
    if (call->has_raised)
        return false;
    if (result != 0 && check_open(call->handle))
        raise_error(call_error(call, result, subject, label));
    return result == 0;
}

static bool open_object(struct handle *self)
{
    struct call call;
    void *object = NULL;
    enter_library(&call, self);
    const int result = self->kind->open(self, &object);
    leave_library(&call);
    if (result == 0 && self->object != NULL) {
        (void)close_object(self, object); /* another thread was first */
    } else if (result == 0) {
        self->object = object;
        if (self->parent != NULL)
            join_parent(self);
    }
    let_go(self);
    return judge(&call, result, self->parent != NULL ? ABOUT_PATH : ABOUT_IMAGE, NULL);
}

bool handle_connect(struct handle *self)
{
    if (!check_open(self))
        return false;
    if (current_call != NULL) {
        PyErr_SetString(PyExc_RuntimeError,
                        "a signal handler cannot use phfs while it interrupts a call of phfs");
        return false;
    }
    if (self->forks == forks && self->object != NULL)
        return true;
    if (self->is_bound_to_process) {
        PyErr_Format(PyExc_RuntimeError,
                     "the writable image %R cannot be used after fork(); close it first, and give "
                     "the other processes an image that is open for reading",
                     self->label);
        return false;
    }
    notice_fork(self);
    /* Opening releases the GIL, and so lets other threads close the handle. */
    if (self->parent != NULL && !(handle_connect(self->parent) && check_open(self)))
        return false;
    return open_object(self) && check_open(self);
}

void *call_begin(struct call *call, void *handle)
{
    struct handle *self = handle;
    if (!handle_connect(self))
        return NULL;
    void *object = self->object;
    enter_library(call, self);
    return object;
}

bool call_end(struct call *call, int result, enum subject subject, PyObject *label)
{
    leave_library(call);
    let_go(call->handle);
    return judge(call, result, subject, label);
}

PyObject *call_end_with_none(struct call *call, int result, PyObject *path)
{
    const bool is_done = call_end(call, result, path != NULL ? ABOUT_PATH : ABOUT_IMAGE, path);
    return is_done ? Py_NewRef(Py_None) : NULL;
}

/* ---- The type ---- */

bool handle_init(struct handle *self, const struct handle_kind *kind, struct handle *parent,
                 PyObject *label, PyObject *name)
{
    if (self->kind != NULL) {
        PyErr_SetString(PyExc_TypeError, "__init__() cannot be called twice");
        return false;
    }
    if (parent != NULL && !check_open(parent))
        return false;
    if (name != NULL && !PyUnicode_FSConverter(name, &self->name))
        return false;
    self->name_bytes = name != NULL ? PyBytes_AsString(self->name) : NULL;
    self->kind = kind;
    self->parent = (struct handle *)Py_XNewRef((PyObject *)parent);
    self->label = Py_NewRef(label);
    forget_object(self);
    return true;
}

static PyObject *on_close(struct handle *self, PyObject *Py_UNUSED(nothing))
{
    if (self->kind == NULL)
        Py_RETURN_NONE;
    notice_fork(self);
    self->is_closed = true;
    while (self->calls > 0 || self->first_child != NULL) {
        /* Neither the call under a signal handler nor a daemon thread's at the exit would end. */
        if (current_call != NULL || (self->calls > 0 && !Py_IsInitialized()))
            Py_RETURN_NONE;
        if (self->calls > 0) {
            PyThreadState *thread = PyEval_SaveThread();
            usleep(1000);
            PyEval_RestoreThread(thread);
            continue;
        }
        struct handle *leaf = self->first_child;
        while (leaf->first_child != NULL)
            leaf = leaf->first_child;
        (void)disconnect(leaf);
    }
    const int result = disconnect(self);
    if (result != 0)
        return raise_error(call_error(&(struct call){.handle = self}, result, ABOUT_IMAGE, NULL));
    Py_RETURN_NONE;
}

static PyObject *on_connect(struct handle *self, PyObject *Py_UNUSED(nothing))
{
    return handle_connect(self) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *on_check_open(struct handle *self, PyObject *Py_UNUSED(nothing))
{
    return check_open(self) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *get_closed(struct handle *self, void *Py_UNUSED(closure))
{
    return PyBool_FromLong(self->kind == NULL || closed_ancestor(self) != NULL);
}

static void on_dealloc(struct handle *self)
{
    PyTypeObject *type = Py_TYPE((PyObject *)self);
    notice_fork(self);
    (void)disconnect(self);
    Py_XDECREF((PyObject *)self->parent);
    Py_XDECREF(self->label);
    Py_XDECREF(self->name);
    ((freefunc)PyType_GetSlot(type, Py_tp_free))(self);
    Py_DECREF(type);
}

static PyMethodDef methods[] = {
    {"close", (PyCFunction)on_close, METH_NOARGS,
     "Ends other threads' calls, and closes this with all that was opened from it."},
    {"_connect", (PyCFunction)on_connect, METH_NOARGS, NULL},
    {"_check_open", (PyCFunction)on_check_open, METH_NOARGS, NULL},
    {0},
};

static PyGetSetDef attributes[] = {{.name = "closed", .get = (getter)get_closed}, {0}};

static PyType_Slot slots[] = {
    {Py_tp_dealloc, on_dealloc},
    {Py_tp_methods, methods},
    {Py_tp_getset, attributes},
    {0},
};

PyType_Spec handle_spec = {"phfs._native.Handle", sizeof(struct handle), 0, Py_TPFLAGS_BASETYPE,
                           slots};
