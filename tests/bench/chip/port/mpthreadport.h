// No thread ever starts. But the rp2 port finds its state by the core's number, and that has a cost.
typedef int mp_thread_mutex_t;

extern void *thread_states[2];
extern volatile int core_number;

static inline struct _mp_state_thread_t *mp_thread_get_state(void) {
    return thread_states[core_number];
}
