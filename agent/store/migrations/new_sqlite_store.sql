-- What the migrations up to this format make of an empty file. A new store starts here and takes any later ones,
-- which spares it the time that alembic needs. A test compares the two.
CREATE TABLE alembic_version (
    version_num VARCHAR(32) NOT NULL,
    CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
CREATE TABLE journal (
    id INTEGER NOT NULL,
    time DATETIME NOT NULL,
    source TEXT NOT NULL,
    state TEXT NOT NULL,
    message TEXT NOT NULL,
    details JSON NOT NULL,
    severity INTEGER,
    cause TEXT,
    user_name TEXT, life TEXT, comment TEXT, handling JSON, daemon TEXT DEFAULT '' NOT NULL,
    PRIMARY KEY (id)
);
CREATE TABLE "machines" (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    mode TEXT NOT NULL,
    state JSON NOT NULL,
    CONSTRAINT machines_key PRIMARY KEY (daemon, owner)
);
CREATE TABLE "agents" (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    number BIGINT NOT NULL,
    group_name TEXT NOT NULL,
    z BIGINT NOT NULL,
    previous JSON NOT NULL,
    current JSON NOT NULL,
    visits BIGINT NOT NULL,
    exits JSON NOT NULL,
    extras JSON NOT NULL,
    CONSTRAINT agents_key PRIMARY KEY (daemon, owner, number)
);
CREATE TABLE "survey_rows" (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    number BIGINT NOT NULL,
    time DOUBLE NOT NULL,
    signals JSON NOT NULL,
    levels JSON NOT NULL,
    CONSTRAINT survey_rows_key PRIMARY KEY (daemon, owner, number)
);
CREATE TABLE "step_history" (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    number BIGINT NOT NULL,
    time DOUBLE NOT NULL,
    steps JSON NOT NULL,
    CONSTRAINT step_history_key PRIMARY KEY (daemon, owner, number)
);
CREATE TABLE "regulators" (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    state JSON NOT NULL,
    CONSTRAINT regulators_key PRIMARY KEY (daemon, owner)
);
CREATE TABLE "baselines" (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    number BIGINT NOT NULL,
    retired BOOLEAN NOT NULL,
    content JSON NOT NULL,
    CONSTRAINT baselines_key PRIMARY KEY (daemon, owner, number)
);
CREATE TABLE "baseline_records" (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    number BIGINT NOT NULL,
    record JSON NOT NULL,
    CONSTRAINT baseline_records_key PRIMARY KEY (daemon, owner, number)
);
CREATE TABLE "work_points" (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    cell TEXT NOT NULL,
    records BIGINT NOT NULL,
    mean DOUBLE NOT NULL,
    CONSTRAINT work_points_key PRIMARY KEY (daemon, owner, cell)
);
CREATE TABLE "drift_blocks" (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    number BIGINT NOT NULL,
    time DOUBLE NOT NULL,
    running_hours DOUBLE NOT NULL,
    deviation DOUBLE NOT NULL,
    cell_trend DOUBLE,
    CONSTRAINT drift_blocks_key PRIMARY KEY (daemon, owner, number)
);
CREATE TABLE "tags" (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    state JSON NOT NULL,
    CONSTRAINT tags_key PRIMARY KEY (daemon, owner)
);
CREATE TABLE "plant_states" (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    state JSON NOT NULL,
    CONSTRAINT plant_states_key PRIMARY KEY (daemon, owner)
);
CREATE TABLE "alarms" (
    daemon TEXT NOT NULL,
    name TEXT NOT NULL,
    life TEXT NOT NULL,
    present BOOLEAN NOT NULL,
    message TEXT NOT NULL,
    gates JSON NOT NULL,
    since DOUBLE,
    shelved_until DOUBLE,
    handling JSON,
    CONSTRAINT alarms_key PRIMARY KEY (daemon, name)
);
CREATE INDEX ix_journal_daemon_time ON journal (daemon, time, id);
CREATE TABLE daemons (
    daemon TEXT NOT NULL,
    saves BIGINT NOT NULL,
    seen DATETIME,
    running BOOLEAN NOT NULL,
    PRIMARY KEY (daemon)
);
CREATE TABLE recipes (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    name TEXT NOT NULL,
    group_name TEXT NOT NULL,
    value TEXT NOT NULL,
    content JSON NOT NULL,
    PRIMARY KEY (daemon, owner, name)
);
CREATE TABLE set_aside (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    number BIGINT NOT NULL,
    time DOUBLE NOT NULL,
    content JSON NOT NULL,
    PRIMARY KEY (daemon, owner, number)
);
CREATE TABLE survey_baselines (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    group_name TEXT NOT NULL,
    content JSON NOT NULL,
    PRIMARY KEY (daemon, owner, group_name)
);
CREATE TABLE machine_versions (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    number BIGINT NOT NULL,
    time DOUBLE NOT NULL,
    user_name TEXT NOT NULL,
    change TEXT NOT NULL,
    content JSON NOT NULL,
    PRIMARY KEY (daemon, owner, number)
);
CREATE TABLE processes (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    state JSON NOT NULL,
    PRIMARY KEY (daemon, owner)
);
CREATE TABLE process_models (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    content JSON NOT NULL,
    PRIMARY KEY (daemon, owner)
);
CREATE TABLE process_records (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    chunk TEXT NOT NULL,
    content JSON NOT NULL,
    PRIMARY KEY (daemon, owner, chunk)
);
CREATE TABLE process_trace (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    time DOUBLE NOT NULL,
    content JSON NOT NULL,
    PRIMARY KEY (daemon, owner, time)
);
CREATE TABLE process_versions (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    number BIGINT NOT NULL,
    time DOUBLE NOT NULL,
    user_name TEXT NOT NULL,
    change TEXT NOT NULL,
    content JSON NOT NULL,
    PRIMARY KEY (daemon, owner, number)
);
CREATE TABLE outbox (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    item TEXT NOT NULL,
    content JSON NOT NULL,
    PRIMARY KEY (daemon, owner, item)
);
CREATE TABLE machine_days (
    daemon TEXT NOT NULL,
    owner TEXT NOT NULL,
    day TEXT NOT NULL,
    content JSON NOT NULL,
    PRIMARY KEY (daemon, owner, day)
);
INSERT INTO alembic_version VALUES ('6');
