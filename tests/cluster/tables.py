"""Settings for a Spark 3.5 with a Hive metastore, Iceberg and Delta, all kept in one folder."""

from tests.support.spark import ROOT


def settings(folder, profile="tables"):
    jars = (ROOT / "build" / "jars" / profile).glob("[di]*.jar")
    return {
        "spark.jars": ",".join(map(str, jars)),
        "spark.sql.extensions": (
            "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions,io.delta.sql.DeltaSparkSessionExtension"
        ),
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.sql.catalog.lake": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.lake.type": "hadoop",
        "spark.sql.catalog.lake.warehouse": f"{folder}/lake",
        "spark.sql.warehouse.dir": f"{folder}/warehouse",
        "spark.hadoop.javax.jdo.option.ConnectionURL": f"jdbc:derby:{folder}/metastore;create=true",
        "spark.driver.extraJavaOptions": f"-Dderby.system.home={folder}",
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.databricks.delta.snapshotPartitions": "1",
    }


# Deletes are recorded beside the data files, which still hold the rows.
CREATE = {
    "iceberg": "USING iceberg TBLPROPERTIES ('format-version' = '2', 'write.delete.mode' = 'merge-on-read')",
    "delta": "USING delta TBLPROPERTIES ('delta.enableDeletionVectors' = 'true')",
}


def with_deleted_rows(kind, name):
    """Statements that leave the values 0 to 100, with g their parity."""
    return [
        f"CREATE TABLE {name} {CREATE[kind]} AS SELECT id AS v, id % 2 AS g FROM range(0, 1000, 1, 1)",
        f"DELETE FROM {name} WHERE v > 100",
    ]
